import { MongoBulkWriteError, MongoServerError } from 'mongodb';
import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { CacheFull, LostRace, translateFailure } from '../../src/store/connection/failures.ts';

// The driver throws these only when a server dies within one tick of a write, which no fail point can arrange.
const brokenPipe = Object.assign(new Error('This socket has been ended by the other party'), { code: 'EPIPE' });

test.each([
  ['in a command', brokenPipe],
  ['in a bulk write', new MongoBulkWriteError(brokenPipe, {})],
  ['in a commit', new TypeError('commitError.hasErrorLabel is not a function')],
])('a socket that breaks %s is UNAVAILABLE', (_, error) => {
  expect(translateFailure(error, resolveLimits())).toMatchObject({ code: 'UNAVAILABLE' });
});

test('any other fault is left to be logged and masked', () => {
  const fault = new TypeError('x is not a function');
  expect(translateFailure(fault, resolveLimits())).toBe(fault);
});

test('a write conflict that MongoDB raises for want of cache is told from a race', () => {
  const conflict = (errmsg) =>
    translateFailure(
      new MongoServerError({ code: 112, errmsg, errorLabels: ['TransientTransactionError'] }),
      resolveLimits(),
    );
  const evicted = 'Caused by :: -31800: oldest pinned transaction ID rolled back for eviction :: Please retry';
  expect([conflict(evicted).constructor, conflict('Write conflict').constructor]).toEqual([CacheFull, LostRace]);
});
