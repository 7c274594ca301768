import { Timestamp } from 'mongodb';
import { type ApiError, badInput } from '../../base/errors.ts';

/**
 * A place in MongoDB's log of changes, the same on every replica and in every stream: a resume token's hexadecimal
 * text. Such texts sort in the order of the log, and each begins with one byte of type and eight of cluster time.
 */
export type Position = string;

const TIME_ENDS = 18;

/** After every change made at `time`, and before every later one. */
export function endOf(time: Timestamp): Position {
  const digits = [time.t, time.i].map((half) => half.toString(16).padStart(8, '0'));
  return `82${digits.join('')}FF`.toUpperCase();
}

/** Before every change of the write that made the one at `position`. Those of one transaction share their time. */
export function startOfWrite(position: Position): Position {
  return position.slice(0, TIME_ENDS);
}

export function timeOf(position: Position): Timestamp {
  return new Timestamp(BigInt(`0x${position.slice(2, TIME_ENDS)}`));
}

export function latest(a: Position, b: Position): Position {
  return a > b ? a : b;
}

/** `why` is a sentence without its first capital. */
export function cannotResume(rule: 'cursor' | 'expired', why: string): ApiError {
  return badInput(['after'], rule, `${why} Refetch the records with _changeCursor, and subscribe after that.`);
}

export function historyLost(): ApiError {
  return cannotResume('expired', 'the database no longer holds all the changes since this cursor.');
}
