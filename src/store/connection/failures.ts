import {
  MongoBulkWriteError,
  MongoError,
  MongoErrorLabel,
  MongoNetworkError,
  MongoServerError,
  MongoSystemError,
  MongoWriteConcernError,
} from 'mongodb';
import { ApiError, badInput } from '../../base/errors.ts';
import { type Limits, limitExceeded } from '../../base/limits.ts';

/** MongoDB stopped a write that was planned under an outdated model. Nothing of it was written. */
export class StaleModel extends Error {}

/** A transaction lost to another, and is worth running again. */
export class LostRace extends Error {}

/** MongoDB ended a transaction to make room in its cache. That may be for others' sake, so it is run again too. */
export class CacheFull extends LostRace {}

/** Work that others may be waiting for cannot itself wait for memory. It starts again, once there is room. */
export class ShortOfMemory extends Error {
  /** What its reservation would have come to. */
  readonly bytes: number;

  constructor(bytes: number) {
    super('There is no memory for this now.');
    this.bytes = bytes;
  }
}

/** Nothing was written, and the write must leave the transaction that it shares. */
export const CANNOT_SHARE = new Error('This write needs a transaction of its own.');

export class DuplicateKey extends Error {
  /** The name of the index that refused the write. */
  index: string;
  /** As MongoDB prints it. It holds a record's values, so it must reach no log and no caller. */
  readonly #key: string;
  /** Which of the documents in the write it was. */
  position: number;

  constructor(error: MongoServerError) {
    super('A unique index refused a write.');
    this.index = /index: (\S+) dup key/.exec(error.message)?.[1] ?? '';
    this.#key = error.message.slice(error.message.indexOf(' dup key'));
    this.position = Number(error.errorResponse.index ?? 0);
  }

  get key(): string {
    return this.#key;
  }
}

export const NAMESPACE_EXISTS = 48;
export const TIME_LIMIT = 50;
const FAILED_VALIDATION = 121;
const TRANSACTION_TOO_OLD = 290;
const TRANSACTION_TOO_LARGE = 388;
const DUPLICATE_KEY = 11000;
const KILLED = 11601;
const UNKNOWN_TIME_ZONE = 40485;
// A member is unreachable, stopping or no longer primary, or an index went away under the query.
const PASSING = new Set([6, 7, 24, 64, 89, 91, 133, 134, 175, 189, 262, 9001, 10107, 11600, 11602, 13435, 13436]);
const SOCKET_CODES = /^(EPIPE|ECONNRESET|ECONNABORTED|ETIMEDOUT|ERR_STREAM_(DESTROYED|WRITE_AFTER_END))$/;
const NOT_CONNECTED = /PoolCleared|PoolClosed|WaitQueueTimeout|NotConnected|TopologyClosed|ServerClosed|ClientClosed/;

export function unavailable(): ApiError {
  return new ApiError(
    'UNAVAILABLE',
    'The database is not available. Try again shortly; a write may or may not have been made.',
  );
}

export function tooSlow(limits: Limits): ApiError {
  return limitExceeded(limits, 'DB_TIME', 'The database took too many seconds');
}

/** For a `catch` that recovers from one of MongoDB's errors, and passes on any other. */
export function onCode(code: number, recover: () => Promise<unknown>): (error: unknown) => Promise<unknown> {
  return (error) => (error instanceof MongoServerError && error.code === code ? recover() : Promise.reject(error));
}

/** Whether the same command may well succeed if it is sent again. */
export function isPassing(error: unknown): boolean {
  if (error instanceof MongoNetworkError || isSocketFailure(error)) return true;
  return error instanceof MongoError && PASSING.has(Number(error.code));
}

/** When a server dies just before a command is written, the driver lets Node's own error through, and trips on it in a commit. */
function isSocketFailure(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  if (error instanceof TypeError) return error.message.includes('hasErrorLabel');
  return 'code' in error && SOCKET_CODES.test(String(error.code));
}

/** Whether its own connection broke, or another's did and stopped it unsent. The driver labels only the first to break. */
export function isDisconnected(error: unknown): boolean {
  return error instanceof MongoError && causeOf(error) instanceof MongoNetworkError;
}

/** A bulk write wraps whatever stopped it. */
function causeOf(error: MongoError): MongoError {
  return error instanceof MongoBulkWriteError && error.errorResponse instanceof MongoError
    ? error.errorResponse
    : error;
}

/** Whether the primary did its part of a command, and the majority did not confirm it in time. */
export function isUnacknowledged(error: MongoError): boolean {
  if (error instanceof MongoWriteConcernError) return true;
  if (error instanceof MongoBulkWriteError && error.result?.getWriteConcernError?.()) return true;
  return error instanceof MongoServerError && 'writeConcernError' in error.errorResponse;
}

/** For a write outside a transaction. One that was cut short may have been made, if only by the driver's first try. */
export function translateWriteFailure(error: unknown, limits: Limits): unknown {
  const isCutShort = error instanceof MongoError && [TIME_LIMIT, KILLED].includes(Number(error.code));
  return isCutShort ? unavailable() : translateFailure(error, limits);
}

/** Gives the product's own error for one of the driver's, where it has one. */
export function translateFailure(error: unknown, limits: Limits): unknown {
  if (isSocketFailure(error)) return unavailable();
  if (!(error instanceof MongoError)) return error;
  const cause = causeOf(error);
  if (cause instanceof MongoSystemError || NOT_CONNECTED.test(cause.name)) return unavailable();
  if (isUnacknowledged(cause)) return unavailable();
  if (cause.code === TIME_LIMIT || cause.code === TRANSACTION_TOO_OLD) return tooSlow(limits);
  if (cause.code === TRANSACTION_TOO_LARGE)
    return new ApiError('LIMIT_EXCEEDED', "The transaction is too large for the database's cache. Write less at once.");
  if (cause.hasErrorLabel(MongoErrorLabel.TransientTransactionError))
    return cause.message.includes('rolled back for eviction') ? new CacheFull() : new LostRace();
  if (isPassing(cause)) return unavailable();
  if (!(error instanceof MongoServerError)) return error;
  if (error.code === FAILED_VALIDATION) return new StaleModel();
  if (error.code === DUPLICATE_KEY) return new DuplicateKey(error);
  if (error.code === UNKNOWN_TIME_ZONE)
    return badInput(['timeZone'], 'unknown', 'the database does not know this time zone.');
  return error;
}
