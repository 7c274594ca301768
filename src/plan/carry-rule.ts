import { isObject } from '../base/json.ts';
import { fold } from '../base/keys.ts';
import type { Field, FieldSet } from '../fields/field.ts';
import { SYSTEM_FIELDS } from '../fields/system-fields.ts';
import { type Member, membersOf } from '../model/members.ts';
import { type Entity, entityOf } from '../model/model.ts';
import { type QueryKey, queryKeysOf } from './query-keys.ts';
import type { Succession } from './succession.ts';

type Entry = readonly [key: string, value: unknown];

/** Respells an accepted row rule for the next version of its model, so that it goes on meaning the same fields. */
export class RuleCarrier {
  /** Those of the earlier version that the rules have named so far. */
  readonly used = new Set<Field>();
  /** One of them is gone, so what was given for that rule means nothing. */
  isBroken = false;
  readonly #succession: Succession;

  constructor(succession: Succession) {
    this.#succession = succession;
  }

  /** For a filter on `entity`, or on an object of it that has these `members`. */
  carry(entity: Entity, filter: unknown, members?: FieldSet): unknown {
    if (Array.isArray(filter)) return filter.map((item) => this.carry(entity, item, members));
    const keys = queryKeysOf(members ?? entity);
    return mapEntries(filter, (entry) => this.#entry(entity, members, keys.get(entry[0]), entry));
  }

  #entry(entity: Entity, members: FieldSet | undefined, key: QueryKey | undefined, [written, value]: Entry): Entry {
    if (key === undefined || typeof key === 'string') return [written, this.carry(entity, value, members)];
    if ('field' in key) return this.#member(entity, key, [written, value]);
    const name = this.#succession.inverse(entity, key)?.name;
    for (const field of key.path) this.used.add(field);
    this.isBroken ||= name === undefined;
    const source = entityOf(this.#succession.before.model, key.source);
    return [respell(written, [name ?? written]), quantified(value, (inner) => this.carry(source, inner))];
  }

  #member(entity: Entity, { field, isRelation }: Member, [written, value]: Entry): Entry {
    if (SYSTEM_FIELDS.includes(field)) return [written, value];
    this.used.add(field);
    const next = this.#succession.field(entity, field);
    const member = next && membersOf([next]).find((each) => each.isRelation === isRelation);
    this.isBroken ||= !member;
    if (!member) return [written, value];
    const one = (inner: unknown): unknown => {
      if (isRelation) return this.carry(entityOf(this.#succession.before.model, field.reference?.to ?? ''), inner);
      return field.members ? this.carry(entity, inner, field.members) : carryValue(field, member.field, inner);
    };
    return [respell(written, member.spellings), field.list ? quantified(value, one) : one(value)];
  }
}

/** Keeps the author's spelling while it is one of these. */
export function respell(written: string, spellings: readonly string[]): string {
  return spellings.some((each) => fold(each) === fold(written)) ? written : (spellings[0] ?? written);
}

/** An operand or a value to set, in which an enum's values have the names that they were renamed to. */
export function carryValue(field: Field, next: Field, input: unknown): unknown {
  if (!field.choices) return input;
  if (Array.isArray(input)) return input.map((item) => carryValue(field, next, item));
  if (isObject(input)) return mapEntries(input, ([key, value]) => [key, carryValue(field, next, value)]);
  return next.formerChoices?.find(({ value, name }) => input === value || input === name)?.successor.value ?? input;
}

function quantified(input: unknown, carry: (inner: unknown) => unknown): unknown {
  return mapEntries(input, ([key, inner]) => [key, carry(inner)]);
}

function mapEntries(input: unknown, change: (entry: Entry) => Entry): unknown {
  return isObject(input) ? Object.fromEntries(Object.entries(input).map(change)) : input;
}
