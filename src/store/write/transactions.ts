import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../../base/errors.ts';
import { isUnavailable } from '../../base/retry.ts';
import type { Caller, Channel, Connection } from '../connection/channel.ts';
import { CacheFull, LostRace, ShortOfMemory, StaleModel } from '../connection/failures.ts';
import { Probation } from '../connection/probation.ts';
import type { Precaution } from '../storage/storage.ts';
import { storeOn, type Transaction } from '../store.ts';
import type { WritePhase } from './drafter.ts';
import { anyLane, type Lane, Lanes } from './lanes.ts';
import { Locks } from './locks.ts';
import { Session, transactionMs } from './session.ts';

const LOSSES_BEFORE_RUNNING_ALONE = 2;
const LONGEST_PAUSE_MS = 50;
// A transaction that ran short of memory has not shown all that it needs.
const ROOM_TO_GROW = 4;

/** The channel is for work on documents, where the transaction's parts speak of records. */
type Work<T> = (transaction: Transaction, channel: Channel) => Promise<T>;

interface Attempt extends Caller {
  readonly connection: Connection;
  readonly phase: WritePhase;
}

/** The transactions that one tenant has to itself in this replica. */
export class Transactions {
  readonly lanes = new Lanes();
  /** Starts when MongoDB ends one of them, since the same write would have ended one that it shared. */
  readonly probation = new Probation();
  readonly #connection: Connection;
  #lane = anyLane();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Runs `work` all or none. It runs again whenever it loses to another transaction, so it must have no other effect. */
  async run<T>(phase: WritePhase, work: Work<T>, caller: Caller = {}): Promise<T> {
    const { signal, memory } = caller;
    const usedBefore = memory?.used ?? 0;
    const connection = withPatience(this.#connection, phase.storage.patience);
    const ms = transactionMs(connection.limits);
    let [losses, needed, deadline] = [0, 0, Date.now() + ms];
    let precaution: Precaution | undefined;
    const carefully: Work<T> = async (transaction, channel) => {
      await precaution?.(transaction.locks);
      return work(transaction, channel);
    };
    for (;;) {
      const began = Date.now();
      // Transactions that keep meeting would starve each other, so a loser waits for this process to be quiet.
      const isAlone = losses >= LOSSES_BEFORE_RUNNING_ALONE;
      const run = (): Promise<T> => this.#runOnce(carefully, isAlone, { connection, phase, signal, memory });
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
        if (Date.now() > deadline && losses > LOSSES_BEFORE_RUNNING_ALONE) throw keptLosing(error);
        precaution = phase.storage.precautionAfter?.(Date.now() - began) ?? precaution;
        await sleep(Math.random() * Math.min(2 ** losses++, LONGEST_PAUSE_MS));
      }
    }
  }

  /**
   * A transaction sees writes that the majority does not have yet. Its commit waits for them, but a refusal has no
   * commit, and would tell of a version or a unique value that a failover may still undo.
   */
  async #runOnce<T>(work: Work<T>, isAlone: boolean, attempt: Attempt): Promise<T> {
    const { majority } = this.#connection;
    const { term } = majority;
    let isRefused = false;
    const onRefusal = (): void => {
      isRefused = true;
    };
    try {
      return await this.#attempt(work, await this.lanes.enter(this.#lane, isAlone, attempt.signal), attempt, onRefusal);
    } catch (error) {
      if (!isRefused) throw error;
      await majority.catchUp(attempt.phase.storage);
      throw majority.term === term ? error : new LostRace();
    }
  }

  /** `onRefusal` runs when the work has failed after a look at the records. */
  async #attempt<T>(work: Work<T>, lane: Lane, attempt: Attempt, onRefusal: () => void): Promise<T> {
    const { connection, phase } = attempt;
    const { storage, epoch } = phase;
    const session = new Session(connection, storage, attempt);
    const { channel } = session;
    try {
      const locks = new Locks(lane.number, storage.hasGates, (names) => storage.lock(channel, names, epoch));
      const workAndPass = async (): Promise<T> => {
        const result = await work({ locks, ...storeOn(phase, channel) }, channel);
        if (channel.hasWritten) await locks.passGate();
        return result;
      };
      const result = await workAndPass().catch(async (error: unknown) => {
        const failure = await session.seal();
        if (failure && !isUnavailable(failure)) this.probation.start();
        if (channel.hasSent && !isUnavailable(failure) && (await phase.hasMoved?.())) throw new StaleModel();
        if ([LostRace, StaleModel, ShortOfMemory].some((kind) => failure instanceof kind)) throw failure;
        if (channel.hasSent && !isUnavailable(failure)) onRefusal();
        throw error;
      });
      // `work` may have caught a failure, but MongoDB has ended the transaction all the same.
      const failure = await session.seal();
      if (failure) throw failure;
      if (await phase.hasMoved?.()) throw new StaleModel();
      await session.commit();
      return result;
    } finally {
      if (channel.failure instanceof LostRace) this.#lane = anyLane();
      await session.end().finally(lane.leave);
    }
  }
}

function withPatience(connection: Connection, times: number | undefined): Connection {
  const { limits } = connection;
  return times ? { ...connection, limits: { ...limits, DB_TIME: limits.DB_TIME * times } } : connection;
}

function keptLosing(last: LostRace): ApiError {
  return new ApiError(
    'UNAVAILABLE',
    last instanceof CacheFull
      ? "The database's cache had no room for the transaction, so nothing was written. Write less at once, or try again."
      : 'Other writes kept changing these records, so nothing was written. Try again.',
  );
}
