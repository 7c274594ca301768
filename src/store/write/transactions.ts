import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../../base/errors.ts';
import { isUnavailable } from '../../base/retry.ts';
import { Semaphore } from '../../base/semaphore.ts';
import type { Caller, Channel, ChannelOptions, Connection } from '../connection/channel.ts';
import { LostRace, ShortOfMemory, StaleModel } from '../connection/failures.ts';
import { SharedLookups } from '../connection/shared-lookups.ts';
import { storeOn, type Transaction } from '../store.ts';
import type { WritePhase } from './drafter.ts';
import { LANES, Locks } from './locks.ts';
import { Session, transactionMs } from './session.ts';
import { SharedWrites } from './shared-writes.ts';

const LOSSES_BEFORE_RUNNING_ALONE = 2;
const LONGEST_PAUSE_MS = 50;
// A transaction that ran short of memory has not shown all that it needs.
const ROOM_TO_GROW = 4;
const LONG_WRITE_MS = 100;
// A copy that keeps its lock for longer has stalled, and is then in the way of few records.
const COPY_BATCH_MS = 2_000;
// The other place may be the slower one.
const DB_TIMES_IN_A_MOVE = 4;

/** The channel is for work on documents, where the transaction's parts speak of records. */
type Work<T> = (transaction: Transaction, channel: Channel) => Promise<T>;

interface AttemptOptions extends Caller, Pick<ChannelOptions, 'lookups'> {
  onCommit?(): void;
  /** Runs when the work has failed after a look at the records. */
  onRefusal?(): void;
}

/** One tenant's transactions in this replica. Each runs in a lane of its own, so that their locks do not meet. */
export class Transactions {
  readonly shared: SharedWrites = new SharedWrites((phase, work, onCommit) =>
    this.#connection.memory.reserve({}, (memory) =>
      this.#lanes.run(() =>
        this.#attempt(phase, work, { lookups: new SharedLookups(process.nextTick), memory, onCommit }),
      ),
    ),
  );
  readonly #connection: Connection;
  readonly #lanes = new Semaphore(LANES);
  // Each replica starts on a lane of its own, most likely.
  readonly #freeLanes = Array.from({ length: LANES }, (_, lane) => lane).sort(() => Math.random() - 0.5);

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Runs `work` all or none. It runs again whenever it loses to another transaction, so it must have no other effect. */
  async run<T>(phase: WritePhase, work: Work<T>, caller: Caller = {}): Promise<T> {
    const { memory } = caller;
    const usedBefore = memory?.used ?? 0;
    const ms = transactionMs(this.#connectionFor(phase).limits);
    const holdingCopy: Work<T> = (transaction, channel) =>
      transaction.locks.holdCopy().then(() => work(transaction, channel));
    let [losses, needed, holdsCopyUntil, deadline] = [0, 0, 0, Date.now() + ms];
    for (;;) {
      const began = Date.now();
      // Transactions that keep meeting would starve each other, so a loser waits for this process to be quiet.
      const weight = losses < LOSSES_BEFORE_RUNNING_ALONE ? 1 : LANES;
      const run = (): Promise<T> => this.#runOnce(phase, began < holdsCopyUntil ? holdingCopy : work, weight, caller);
      try {
        return await (memory && needed ? memory.within(needed, run) : run());
      } catch (error) {
        memory?.give(memory.used - usedBefore);
        if (error instanceof ShortOfMemory) {
          needed = (error.bytes - usedBefore) * ROOM_TO_GROW;
          await memory?.makeRoom(needed);
          deadline = Date.now() + ms;
          continue;
        }
        if (!(error instanceof LostRace)) throw error;
        if (Date.now() > deadline && losses > LOSSES_BEFORE_RUNNING_ALONE) throw keptLosing();
        if (phase.storage.isMoving && Date.now() - began > LONG_WRITE_MS) holdsCopyUntil = Date.now() + COPY_BATCH_MS;
        await sleep(Math.random() * Math.min(2 ** losses++, LONGEST_PAUSE_MS));
      }
    }
  }

  /**
   * A transaction sees writes that the majority does not have yet. Its commit waits for them, but a refusal has no
   * commit, and would tell of a version or a unique value that a failover may still undo.
   */
  async #runOnce<T>(phase: WritePhase, work: Work<T>, weight: number, { signal, memory }: Caller): Promise<T> {
    const { majority } = this.#connection;
    const { term } = majority;
    let isRefused = false;
    const onRefusal = (): void => {
      isRefused = true;
    };
    try {
      return await this.#lanes.run(() => this.#attempt(phase, work, { signal, memory, onRefusal }), { weight, signal });
    } catch (error) {
      if (!isRefused) throw error;
      await majority.catchUp(phase.storage);
      throw majority.term === term ? error : new LostRace();
    }
  }

  #connectionFor({ storage }: WritePhase): Connection {
    const { limits } = this.#connection;
    if (!storage.isMoving) return this.#connection;
    return { ...this.#connection, limits: { ...limits, DB_TIME: limits.DB_TIME * DB_TIMES_IN_A_MOVE } };
  }

  async #attempt<T>(phase: WritePhase, work: Work<T>, { onCommit, onRefusal, ...given }: AttemptOptions): Promise<T> {
    const lane = this.#freeLanes.pop() ?? 0;
    const session = new Session(this.#connectionFor(phase), phase.storage, given);
    const { channel } = session;
    try {
      const locks = new Locks(channel, lane, phase);
      const workAndPass = async (): Promise<T> => {
        const result = await work({ ...storeOn(phase, channel), locks }, channel);
        if (channel.hasWritten) await locks.passGate();
        return result;
      };
      const result = await workAndPass().catch(async (error: unknown) => {
        const failure = await session.seal();
        if (channel.hasSent && !isUnavailable(failure) && (await phase.hasMoved?.())) throw new StaleModel();
        if ([LostRace, StaleModel, ShortOfMemory].some((kind) => failure instanceof kind)) throw failure;
        if (channel.hasSent && !isUnavailable(failure)) onRefusal?.();
        throw error;
      });
      // `work` may have caught a failure, but MongoDB has ended the transaction all the same.
      const failure = await session.seal();
      if (failure) throw failure;
      if (await phase.hasMoved?.()) throw new StaleModel();
      onCommit?.();
      await session.commit();
      return result;
    } finally {
      await session.end();
      // Another replica may be using the same lane.
      if (channel.failure instanceof LostRace) this.#freeLanes.unshift(lane);
      else this.#freeLanes.push(lane);
    }
  }
}

function keptLosing(): ApiError {
  return new ApiError('UNAVAILABLE', 'Other writes kept changing these records, so nothing was written. Try again.');
}
