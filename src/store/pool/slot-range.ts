import type { Document } from 'mongodb';
import { matchAny } from '../query/match.ts';
import { literalStart } from '../query/regex.ts';
import { pointsOf, type Test } from './conditions.ts';
import { ID, slotPaths } from './pool.ts';
import type { SlotIndex, SortedPath } from './pool-indexes.ts';
import { AFTER_ALL, sortKey, sortKeyPrefix } from './sort-key.ts';

const MOST_RANGES = 50;
// A comparison's negation takes in "no value" too.
const NEGATIONS: Readonly<Record<string, string>> = { $lt: '$gte', $lte: '$gt', $gt: '$lte', $gte: '$lt' };
const TURNED: Readonly<Record<string, string>> = { $lt: '$gt', $lte: '$gte', $gt: '$lt', $gte: '$lte' };

/** The part of one slot that holds every document which passes some tests, and perhaps others. */
export class SlotRange {
  readonly index: SlotIndex;
  /** The tests of its head. */
  readonly tests: readonly Test[];
  /** How many of the index's keys narrow it. */
  readonly keysUsed: number;
  readonly #paths: ReturnType<typeof slotPaths>;
  /** The head has a few known values. */
  readonly #isPinned: boolean;
  /** How many keys after the head have one known value. */
  readonly #fixed: number;
  readonly #rest: Document[];

  /** A lookup gives the path `joined` its values. */
  constructor(index: SlotIndex, slot: number, tests: readonly Test[], joined?: string) {
    const testsAt = (path: string): Document[] =>
      tests.filter((test) => test.path === path && !test.isNegation).map(({ operators }) => operators);
    const isJoined = index.heads[0] === joined;
    this.index = index;
    this.#paths = slotPaths(slot);
    this.tests = tests.filter(({ path }) => index.heads.includes(path));
    this.#isPinned = isJoined || this.tests.some(({ operators }) => pointsOf(operators));
    let start = '';
    let fixed = 0;
    for (const { path, descending } of index.rest) {
      const points = testsAt(path)
        .map(pointsOf)
        .find((values) => values?.length === 1);
      if (!points) break;
      start += sortKey(points[0], descending);
      fixed++;
    }
    const next = index.rest[fixed];
    const beyond = next ? testsAt(next.path).flatMap((operators) => this.#narrow(start, next, operators)) : [];
    this.#fixed = fixed;
    this.#rest = next ? [this.#beginning(start), ...beyond] : [{ [this.#paths.rest]: start }];
    this.keysUsed = this.tests.length || isJoined ? 1 + fixed + Math.min(beyond.length, 1) : 0;
  }

  get headPath(): string {
    return this.#paths.head;
  }

  /** Conditions, all of which must hold. */
  get match(): Document[] {
    const { index, head } = this.#paths;
    return [{ [index]: this.index.id }, ...this.tests.map(({ operators }) => ({ [head]: operators })), ...this.#rest];
  }

  /** The `$sort` by which the slot gives this order, if it can. */
  sortFor(order: readonly SortedPath[]): Document | undefined {
    const { heads, rest, isList } = this.index;
    const keys = [
      { path: heads[0], descending: false },
      ...(rest.length ? rest : [{ path: '_id', descending: false }]),
    ];
    const skipped = keys.length - order.length;
    if (skipped < 0 || (skipped ? !this.#isPinned || skipped > 1 + this.#fixed : isList)) return undefined;
    const isTurned = order[0]?.descending !== keys[skipped]?.descending;
    const follows = order.every(({ path, descending }, at) => {
      const key = keys[skipped + at];
      return path === key?.path && (descending !== key.descending) === isTurned;
    });
    const paths = [...(skipped ? [] : [this.#paths.head]), rest.length ? this.#paths.rest : ID];
    return follows ? Object.fromEntries(paths.map((path) => [path, isTurned ? -1 : 1])) : undefined;
  }

  #beginning(start: string): Document {
    return { [this.#paths.rest]: { $gte: start, $lt: start + AFTER_ALL } };
  }

  /** What operators on `key` say of the encoded keys, given those before it. */
  #narrow(start: string, { descending }: SortedPath, operators: Document): Document[] {
    const compare = (operator: string, value: unknown): Document => {
      const directed = descending ? (TURNED[operator] ?? '') : operator;
      const key = start + sortKey(value, descending) + (directed === '$gt' || directed === '$lte' ? AFTER_ALL : '');
      return { [this.#paths.rest]: { [directed.startsWith('$gt') ? '$gte' : '$lt']: key } };
    };
    return Object.entries(operators).flatMap(([operator, operand]): Document[] => {
      if (operator in NEGATIONS) return [compare(operator, operand), compare('$gt', null)];
      if (operator === '$ne' && operand === null) return [compare('$gt', null)];
      if (operator === '$not')
        return Object.entries(operand).map(([inner, value]) => compare(NEGATIONS[inner] ?? '', value));
      if (operator === '$in' && operand.length && operand.length <= MOST_RANGES)
        return [matchAny(operand.map((value: unknown) => this.#beginning(start + sortKey(value, descending))))];
      const text = operator === '$regex' && literalStart(operand, operators.$options);
      return text ? [this.#beginning(start + sortKeyPrefix(text, descending))] : [];
    });
  }
}
