// The history benchmark is worth only what its checks can see. Each row is a history, its final state and the verdict.
import { expect, test } from 'vitest';
import {
  DOUBLED,
  LOST,
  NO_PROGRESS,
  NOT_SERIALIZABLE,
  REFUSED_YET_APPLIED,
  ROLLED_BACK,
  STALE,
  UNEXPECTED_ERROR,
} from '../bench/history/anomaly.ts';
import { checkAnswers } from '../bench/history/check-answers.ts';
import { NO_ANSWER, outcomeOf } from '../bench/history/outcome.ts';
import { WORKLOADS } from '../bench/history/workloads/workloads.ts';

const ok = (op, facts, result = undefined) => ({ op, ...facts, outcome: 'ok', result });
const fail = (op, facts, code = 'LIMIT_EXCEEDED') => ({ op, ...facts, outcome: 'fail', code });
const unknown = (op, facts) => ({ op, ...facts, outcome: 'unknown', code: 'UNAVAILABLE' });
/** Entries follow each other in time, except one that is marked so. */
const overlapping = (entry) => ({ ...entry, start: 0 });
const inTime = (entries) => entries.map((entry, index) => ({ start: 2 * index, end: 2 * index + 1, ...entry }));
const kinds = (anomalies) => [...new Set(anomalies.map(({ kind }) => kind))].sort();

const [x, y, z] = ['x', 'y', 'z'].map((token) => ({ key: 'a', token }));
const key = { key: 'a' };
const cell = (_version, token) => ({ id: 'a', _version, token });
const counter = (...tokens) => ({ id: 'a', _version: tokens.length + 1, tokens });
const claim = (token) => ({ token, value: 1 });
const crate = ok('create', { key: 'a', token: 'a' });
const [lock, label] = ['Lock', 'Label'].map((entity) => ({ ...x, entity }));
const crates = (ids, ...tokens) => ({ crates: ids, referrers: tokens.map((token) => ({ token, crateId: 'a' })) });
const accounts = (...balances) => balances.map((balance, index) => ({ id: 'ab'[index], balance }));
const bank = (a, b, ...tokens) => ({
  accounts: accounts(a, b),
  ledger: tokens.map((token) => ({ token, from: 'a', to: 'b', amount: 5 })),
});
const switches = (on, off) => [on('switch', { key: 'p', on: true }), off('switch', { key: 'p', on: false })];
const lamps = (...states) => states.map((on, index) => ({ id: `p${'ab'[index]}`, on }));
const seats = (...ids) => ids.map((id) => ({ id, taken: true }));
const round = (take, ...ids) => [take('take', { round: 1 }), ok('audit', { round: 1 }, { nodes: seats(...ids) })];
const offers = (...states) => states.map((current, index) => ({ token: 'xy'[index], group: 'g', current }));
const tally = (...tokens) => ({ ...counter(...tokens), total: tokens.length });
const basket = (token, ...eggs) => ({
  baskets: [{ id: 'a', token }],
  eggs: eggs.map((each) => ({ token: each, basketId: 'a' })),
});

const CASES = {
  creates: [
    [[ok('create', x), fail('create', y), ok('read', x, 1), ok('read', y, 0)], ['x'], []],
    [[unknown('create', x), unknown('create', y), ok('read', x, 0)], ['x'], []],
    [[ok('create', x), overlapping(ok('read', x, 0)), unknown('read', x)], ['x'], []],
    [[ok('create', x)], [], [LOST]],
    [[unknown('create', x)], ['x', 'x'], [DOUBLED]],
    [[fail('create', x)], ['x'], [REFUSED_YET_APPLIED]],
    [[unknown('create', x), ok('read', x, 1)], [], [ROLLED_BACK]],
    [[ok('create', x), ok('read', x, 0)], ['x'], [STALE]],
  ],
  updates: [
    [[unknown('update', y), ok('update', x, cell(2, 'x')), ok('read', key, cell(2, 'x'))], [cell(3, 'y')], []],
    [[ok('update', x), fail('update', y), unknown('update', z)], [cell(2, 'x')], []],
    [[ok('update', x, cell(2, 'x')), unknown('update', y)], [cell(2, 'y')], [LOST]],
    [[ok('update', x), ok('update', y)], [cell(2, 'y')], [LOST]],
    [[unknown('update', x)], [cell(3, 'x')], [DOUBLED]],
    [[ok('update', x, cell(2, 'x')), unknown('update', y)], [cell(3, 'x')], [DOUBLED]],
    [[fail('update', x), ok('update', y, cell(3, 'y'))], [cell(3, 'y')], [REFUSED_YET_APPLIED]],
    [[fail('update', x), unknown('update', y)], [cell(2, 'x')], [REFUSED_YET_APPLIED]],
    [[unknown('update', x), ok('read', key, cell(2, 'x'))], [cell(1, null)], [ROLLED_BACK]],
    [[unknown('update', x), ok('read', key, cell(2, 'x')), ok('update', y)], [cell(2, 'y')], [ROLLED_BACK]],
    [[ok('update', x, cell(2, 'x')), ok('read', key, cell(1, null))], [cell(2, 'x')], [STALE]],
  ],
  counters: [
    [[ok('increment', x, counter('x')), ok('read', key, counter('x')), fail('increment', y)], [counter('x')], []],
    [[ok('increment', x), ok('increment', y)], [counter('y')], [LOST]],
    [[ok('increment', x)], [{ ...counter('x'), _version: 3 }], [DOUBLED]],
    [[fail('increment', x, 'CONFLICT')], [counter('x')], [REFUSED_YET_APPLIED]],
    [[unknown('increment', x), ok('read', key, counter('x')), ok('increment', y)], [counter('y')], [ROLLED_BACK]],
    [[ok('increment', x, counter('x')), ok('read', key, counter())], [counter('x')], [STALE]],
  ],
  'own-writes': [
    [
      [ok('create', x), ok('read', x, 1), ok('update', y), ok('read', y, y), ok('delete', z), ok('read', z, null)],
      [],
      [],
    ],
    [[ok('create', x), unknown('update', y), ok('read', y, x)], [cell(2, 'y')], []],
    [[ok('create', x), ok('update', y)], [cell(1, 'x')], [LOST]],
    [[ok('create', x), ok('delete', y)], [cell(1, 'x')], [LOST]],
    [[ok('create', x), fail('delete', y)], [], [REFUSED_YET_APPLIED]],
    [[ok('create', x), unknown('delete', y), ok('read', y, null)], [cell(1, 'x')], [ROLLED_BACK]],
    [[ok('create', x), ok('read', x, null), ok('delete', y)], [], [STALE]],
    [[ok('create', x), ok('delete', y), ok('read', y, x)], [], [STALE]],
  ],
  unique: [
    [[unknown('claim', claim('x')), fail('claim', claim('y'), 'CONFLICT')], [claim('x')], []],
    [[ok('claim', claim('x')), ok('claim', claim('y'))], [claim('y')], [LOST]],
    [[ok('claim', claim('x')), ok('claim', claim('y'))], [claim('x'), claim('y')], [NOT_SERIALIZABLE]],
    [[unknown('claim', claim('x')), fail('claim', claim('y'), 'CONFLICT')], [], [ROLLED_BACK]],
  ],
  references: [
    [[crate, ok('refer', lock), fail('delete', y, 'CONFLICT')], crates(['a'], 'x'), []],
    [[crate, ok('refer', label), ok('delete', y)], crates([]), []],
    [[crate, ok('refer', lock), ok('delete', y)], crates([]), [LOST]],
    [[crate, fail('refer', lock), ok('delete', y)], crates(['a']), [LOST]],
    [[crate, fail('delete', y)], crates([]), [REFUSED_YET_APPLIED]],
    [[crate, ok('refer', label), ok('delete', y)], crates([], 'x'), [NOT_SERIALIZABLE]],
  ],
  transfers: [
    [
      [ok('transfer', x), ok('audit', {}, { nodes: accounts(95, 105) }), unknown('transfer', y)],
      bank(95, 105, 'x'),
      [],
    ],
    [[ok('transfer', x)], bank(100, 100), [LOST]],
    [[fail('transfer', x)], bank(95, 105, 'x'), [REFUSED_YET_APPLIED]],
    [[ok('transfer', x)], bank(95, 100, 'x'), [NOT_SERIALIZABLE]],
    [[ok('transfer', x), ok('transfer', y)], bank(95, 105, 'x', 'y'), [NOT_SERIALIZABLE]],
    [[ok('transfer', x), ok('audit', {}, { nodes: accounts(100, 105) })], bank(95, 105, 'x'), [NOT_SERIALIZABLE]],
  ],
  pairs: [
    [switches(ok, unknown), lamps(false, false), []],
    [switches(fail, unknown), lamps(true, false), []],
    [switches(ok, fail), lamps(true, false), [LOST]],
    [switches(ok, fail), lamps(false, false), [REFUSED_YET_APPLIED]],
    [switches(ok, ok), lamps(false, true), [NOT_SERIALIZABLE]],
  ],
  flags: [
    [round(ok, 'a'), seats('a'), []],
    [round(unknown), seats('a'), []],
    [round(ok), [], [LOST]],
    [round(ok, 'a', 'b'), [], [NOT_SERIALIZABLE]],
    [round(unknown), seats('a', 'b'), [NOT_SERIALIZABLE]],
  ],
  phantoms: [
    [[ok('replace', x), ok('replace', y)], offers(false, true), []],
    [[ok('replace', x), ok('replace', y)], offers(true), [LOST]],
    [[ok('replace', x), ok('replace', y)], offers(true, true), [NOT_SERIALIZABLE]],
  ],
  increments: [
    [[ok('add', x, tally('x')), unknown('add', y), fail('add', z)], [tally('x', 'y')], []],
    [[ok('add', x, tally('x')), ok('add', y, tally('y'))], [tally('y')], [LOST]],
    [[unknown('add', x)], [{ ...tally('x'), total: 2 }], [DOUBLED]],
    [[ok('add', x)], [{ ...tally('x'), total: 0 }], [LOST]],
    [[fail('add', x)], [tally('x')], [REFUSED_YET_APPLIED]],
    [[ok('add', x, tally('x')), ok('read', key, tally())], [tally('x')], [STALE]],
  ],
  nested: [
    [[crate, unknown('create', y)], basket('a', 'a', 'a'), []],
    [[crate, ok('swap', y)], basket('y', 'a', 'y'), []],
    [[crate], { baskets: [], eggs: [] }, [LOST]],
    [[unknown('create', { key: 'a', token: 'a' })], basket('a', 'a'), [NOT_SERIALIZABLE]],
    [[crate, unknown('swap', y)], basket('a', 'a', 'y'), [NOT_SERIALIZABLE]],
    [[unknown('create', { key: 'a', token: 'a' })], { ...basket('a', 'a', 'a'), baskets: [] }, [NOT_SERIALIZABLE]],
    [[crate, fail('swap', y)], basket('y', 'a', 'y'), [REFUSED_YET_APPLIED]],
  ],
};

test.each(WORKLOADS)('the $name check finds each anomaly, and none in a sound history', ({ name, check }) => {
  const verdicts = CASES[name].map(([history, final]) => kinds(check(inTime(history), final)));
  expect(verdicts).toEqual(CASES[name].map(([, , expected]) => expected));
});

test.each([
  [[ok('create', x), fail('create', y, 'CONFLICT'), unknown('create', z)], []],
  [[ok('create', x), fail('create', y, 'INTERNAL_SERVER_ERROR')], [UNEXPECTED_ERROR]],
  [[ok('read', x, 0), unknown('create', x)], [NO_PROGRESS]],
])('a masked error, or an operation that never succeeds, is an anomaly (%#)', (history, expected) => {
  expect(kinds(checkAnswers(history))).toEqual(expected);
});

test.each([
  [[], 'ok'],
  [[{ code: 'LIMIT_EXCEEDED', committed: true }], 'ok'],
  [[{ code: 'UNAVAILABLE', committed: true }], 'ok'],
  [[{ code: 'LIMIT_EXCEEDED' }], 'fail'],
  [[{ code: 'UNAVAILABLE' }], 'unknown'],
  [[{ code: NO_ANSWER }], 'unknown'],
])('the errors %j mean %s', (errors, outcome) => {
  expect(outcomeOf(errors)).toBe(outcome);
});
