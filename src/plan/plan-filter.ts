import type { Path } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { asList, isObject, type Json } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import { limitExceeded } from '../base/limits.ts';
import { parseBoolean } from '../fields/boolean.ts';
import { type FieldPath, type FieldSet, leafOf } from '../fields/field.ts';
import { type Behaviour, Misfit } from '../fields/field-type.ts';
import type { Member } from '../model/members.ts';
import { type Entity, entityOf, type Inverse, targetOf } from '../model/model.ts';
import { allOf, anyOf, EVERYTHING, type Filter, NOTHING, not } from './filter.ts';
import { type OperandReader, planOperators } from './operators.ts';
import type { PlanContext } from './plan-context.ts';
import { type QueryKey, queryKeysOf } from './query-keys.ts';

export const QUANTIFIERS = ['some', 'every', 'none'] as const;
const QUANTIFIER_KEYS = KeyTable.of([...QUANTIFIERS, 'isNull']);

// Each level of a filter becomes several in MongoDB, which refuses a command nested past 180.
const DEEPEST_FILTER = 32;

interface FilterOptions {
  /** For a many-write: refuse a part that says nothing, since the filter would then match more than was meant. */
  readonly isStrict?: boolean;
}

/** Checks a caller's filter and plans it. It does not include the row rule of `entity` itself. */
export function planFilter(
  entity: Entity,
  where: unknown,
  context: PlanContext,
  issues: Issues,
  options?: FilterOptions,
): Filter {
  if (where === undefined || where === null) return EVERYTHING;
  return new FilterPlanner(context, issues, options).where(entity, [], where, ['where']);
}

export class FilterPlanner implements OperandReader {
  readonly issues: Issues;
  readonly #context: PlanContext;
  readonly #isStrict: boolean;
  #conditions = 0;

  constructor(context: PlanContext, issues: Issues, { isStrict = false }: FilterOptions = {}) {
    this.#context = context;
    this.issues = issues;
    this.#isStrict = isStrict;
  }

  /** Plans a filter on a record, or on the object at `path` inside it. */
  where(owner: Entity | FieldSet, path: FieldPath, input: unknown, at: Path): Filter {
    if (at.length > DEEPEST_FILTER) {
      this.issues.add(at, 'depth', `a filter may be nested at most ${DEEPEST_FILTER} levels deep.`);
      return NOTHING;
    }
    const given = queryKeysOf(owner).match(input, at, this.issues);
    if (isObject(input) && !Object.keys(input).length) return this.lost(at);
    return allOf(
      ...[...given].map(([key, value]) => {
        const here = [...at, typeof key === 'string' ? key : key.name];
        return value === null ? this.lost(here) : this.#entry(owner, path, key, value, here);
      }),
    );
  }

  operand(parse: Behaviour['parse'], input: unknown, at: Path): Json | undefined {
    const value = parse(input, this.#context.limits);
    if (!(value instanceof Misfit)) return value;
    this.issues.add(at, value.rule, value.message);
    return undefined;
  }

  resolve(input: unknown): unknown {
    return input;
  }

  count(conditions: number): void {
    const { limits } = this.#context;
    this.#conditions += conditions;
    if (this.#conditions > limits.CONDITIONS)
      throw limitExceeded(limits, 'CONDITIONS', 'A filter has too many conditions');
  }

  lost(at: Path): Filter {
    this.count(1);
    if (this.#isStrict) this.issues.add(at, 'condition', 'this part of the filter is empty. Fill it in, or remove it.');
    return EVERYTHING;
  }

  #entry(owner: Entity | FieldSet, path: FieldPath, key: QueryKey, input: unknown, at: Path): Filter {
    if (typeof key !== 'string')
      return 'source' in key ? this.#inverse(key, input, at) : this.#member(key, path, input, at);
    if (key === 'isNull') return this.#isNull(path, input, at);
    if (key === 'not') return not(this.where(owner, path, input, at));
    const items = asList(input);
    if (!items.length) return key === 'and' ? this.lost(at) : NOTHING;
    if (items.length > this.#context.limits.CONDITIONS) this.count(items.length);
    const filters = items.map((item, index) => this.where(owner, path, item, [...at, index]));
    return key === 'and' ? allOf(...filters) : anyOf(...filters);
  }

  #member({ field, isRelation, name }: Member, holder: FieldPath, input: unknown, at: Path): Filter {
    const path = [...holder, field];
    if (!isRelation) {
      if (!field.list) return this.#value(path, input, at);
      const item = (inner: unknown, at: Path): Filter => this.#value(path, inner, at);
      return this.#quantify(path, input, at, item, (of) => ({ kind: 'some', subject: { path }, of }));
    }
    const target = targetOf(this.#context.model, field);
    if (!target) {
      this.issues.unknown(at, 'field', name, []);
      return NOTHING;
    }
    const record = (inner: unknown, at: Path): Filter => this.where(target, [], inner, at);
    const refersTo = (of: Filter): Filter => ({
      kind: 'refersTo',
      subject: { path },
      entity: target.name,
      of: this.#across(target, of),
    });
    if (!field.list) return refersTo(record(input, at));
    return this.#quantify(path, input, at, record, (of) => ({ kind: 'some', subject: { path }, of: refersTo(of) }));
  }

  #inverse({ source, path }: Inverse, input: unknown, at: Path): Filter {
    const entity = entityOf(this.#context.model, source);
    const record = (inner: unknown, at: Path): Filter => this.where(entity, [], inner, at);
    const referredBy = (of: Filter): Filter => ({
      kind: 'referredBy',
      entity: source,
      path,
      of: this.#across(entity, of),
    });
    return this.#quantify(undefined, input, at, record, referredBy);
  }

  /** A step to another entity costs a query, and sees only the records that the caller may read. */
  #across(entity: Entity, filter: Filter): Filter {
    this.count(1);
    return allOf(this.#context.visible(entity), filter);
  }

  #value(path: FieldPath, input: unknown, at: Path): Filter {
    const { members } = leafOf(path);
    if (!members) return planOperators(path, input, at, this);
    const filter = this.where(members, path, input, at);
    // `{scale: {…}}` is about scales, so it does not match another variant, unless it asks for just that.
    const isNullTest = ([key, value]: [string, unknown]): boolean =>
      (value ?? null) !== null && queryKeysOf(members).get(key) === 'isNull';
    const needsVariant = path.at(-2)?.oneOf && !(isObject(input) && Object.entries(input).some(isNullTest));
    return needsVariant ? allOf(not({ kind: 'null', subject: { path } }), filter) : filter;
  }

  #quantify(
    list: FieldPath | undefined,
    input: unknown,
    at: Path,
    item: (input: unknown, at: Path) => Filter,
    some: (filter: Filter) => Filter,
  ): Filter {
    const given = QUANTIFIER_KEYS.match(input, at, this.issues, 'operator');
    if (!given.size) return this.lost(at);
    return allOf(
      ...[...given].map(([quantifier, inner]) => {
        const here = [...at, quantifier];
        if (inner === null) return this.lost(here);
        if (quantifier === 'some') return some(item(inner, here));
        if (quantifier === 'none') return not(some(item(inner, here)));
        if (quantifier === 'every') return not(some(not(item(inner, here))));
        if (list) return this.#isNull(list, inner, here);
        this.issues.unknown(here, 'operator', quantifier, QUANTIFIERS);
        return NOTHING;
      }),
    );
  }

  #isNull(path: FieldPath, input: unknown, at: Path): Filter {
    this.count(1);
    const filter: Filter = { kind: 'null', subject: { path } };
    return this.operand(parseBoolean, input, at) ? filter : not(filter);
  }
}
