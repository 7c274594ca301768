import { setTimeout as sleep } from 'node:timers/promises';
import type { Db } from 'mongodb';
import { ApiError } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { Channel, type ChannelOptions } from '../connection/channel.ts';
import { LostRace, StaleModel, translateFailure } from '../connection/failures.ts';
import { SharedLookups } from '../connection/shared-lookups.ts';
import { storeOn, type Transaction } from '../store.ts';
import { LANES, Locks } from './locks.ts';
import { SharedWrites } from './shared-writes.ts';
import type { WritePhase } from './writer.ts';

const LOSSES_BEFORE_RUNNING_ALONE = 2;
const LONGEST_PAUSE_MS = 50;
// MongoDB ends a transaction at this age anyway.
const LONGEST_TRANSACTION_S = 60;

const ENDED = new ApiError('CONFLICT', 'The transaction has ended.');

/** One tenant's transactions in this replica. Each runs in a lane of its own, so that their locks do not meet. */
export class Transactions {
  readonly shared: SharedWrites = new SharedWrites((phase, work, onCommit) =>
    this.#lanes.run(() => this.#attempt(phase, work, { lookups: new SharedLookups(process.nextTick) }, onCommit)),
  );
  readonly #db: Db;
  readonly #limits: Limits;
  readonly #lanes = new Semaphore(LANES);
  // Each replica starts on a lane of its own, most likely.
  readonly #freeLanes = Array.from({ length: LANES }, (_, lane) => lane).sort(() => Math.random() - 0.5);

  constructor(db: Db, limits: Limits) {
    this.#db = db;
    this.#limits = limits;
  }

  /** Runs `work` all or none. It runs again whenever it loses to another transaction, so it must have no other effect. */
  async run<T>(phase: WritePhase, work: (transaction: Transaction) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const deadline = Date.now() + Math.min(this.#limits.DB_TIME, LONGEST_TRANSACTION_S) * 1000;
    for (let losses = 0; ; losses++) {
      // Transactions that keep meeting would starve each other, so a loser waits for this process to be quiet.
      const weight = losses < LOSSES_BEFORE_RUNNING_ALONE ? 1 : LANES;
      try {
        return await this.#lanes.run(() => this.#attempt(phase, work, { signal }), { weight, signal });
      } catch (error) {
        if (!(error instanceof LostRace)) throw error;
        if (Date.now() > deadline && losses > LOSSES_BEFORE_RUNNING_ALONE) {
          throw new ApiError(
            'UNAVAILABLE',
            'Other writes kept changing these records, so nothing was written. Try again.',
          );
        }
        await sleep(Math.random() * Math.min(2 ** losses, LONGEST_PAUSE_MS));
      }
    }
  }

  async #attempt<T>(
    phase: WritePhase,
    work: (transaction: Transaction) => Promise<T>,
    given: Pick<ChannelOptions, 'signal' | 'lookups'>,
    onCommit?: () => void,
  ): Promise<T> {
    const lane = this.#freeLanes.pop() ?? 0;
    const session = this.#db.client.startSession();
    const timeoutMS = Math.ceil(Math.min(this.#limits.DB_TIME, LONGEST_TRANSACTION_S) * 1000);
    const body = async (): Promise<T> => {
      // A session takes one command at a time. It must not queue behind plain writes, which may be waiting for it.
      const turns = new Semaphore(1);
      const channel = new Channel(this.#db, this.#limits, { ...given, turns, session });
      const locks = new Locks(channel, lane, phase.epoch);
      try {
        const result = await work({ ...storeOn(phase, channel), locks });
        // `work` may have caught the failure, but MongoDB has ended the transaction all the same.
        if (channel.failure) throw channel.failure;
        onCommit?.();
        return result;
      } catch (error) {
        const { failure } = channel;
        throw failure instanceof LostRace || failure instanceof StaleModel ? failure : error;
      } finally {
        await turns.run(async () => {
          channel.failure ??= ENDED;
        });
      }
    };
    try {
      const options = { readConcern: { level: 'snapshot' }, writeConcern: { w: 'majority' }, timeoutMS } as const;
      return await session.withTransaction(body, options);
    } catch (error) {
      throw translateFailure(error, this.#limits);
    } finally {
      this.#freeLanes.push(lane);
      await session.endSession();
    }
  }
}
