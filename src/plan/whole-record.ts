import { isDeepStrictEqual } from 'node:util';
import type { Path } from '../base/errors.ts';
import { asList, isObject, type Json, keysIn, memberOf } from '../base/json.ts';
import type { Steps } from '../base/steps.ts';
import type { Field, Values } from '../fields/field.ts';
import { expected, Misfit } from '../fields/field-type.ts';
import { parseStored } from '../fields/parse-stored.ts';
import { type Reading, readValue } from '../fields/read-values.ts';
import { entityOf } from '../model/model.ts';
import { type Shape, type Slot, type Table, valueName } from './layout.ts';

const NOT_FINAL = 'it is not spelled as the API sends it, or lacks a required member.';

/** All that a tenant keeps of a record. */
export interface WholeRecord {
  readonly id: string;
  readonly version: number;
  readonly createdAt: string;
  readonly updatedAt: string;
  /** Those that it has, removed ones included, each under its `valueName`. */
  readonly values: Values;
}

/**
 * Gives the check of a table's whole values. It changes nothing, and fills in no default: what passes is stored as it is.
 * Values that the model shows must keep its rules. Removed ones must be of their slots' types.
 */
export function wholeValuesCheck({ model }: Shape, table: Table): (values: Values, reading: Reading) => Steps<void> {
  const fields = table.removed ? [] : entityOf(model, table.name).fields.all;
  const members = membersOf(table.members, table.removed === true);
  return function* (values, reading) {
    checkMembers(members, values, [], reading);
    if (reading.issues.list.length) return;
    const stored = { ...reading, isStored: true };
    for (const field of fields) yield* checkRules(field, memberOf(values, field.name), stored);
  };
}

/** Slots by their `valueName`. */
type Members = ReadonlyMap<string, Member>;

interface Member {
  readonly slot: Slot;
  /** It is removed, or something that holds it is. */
  readonly isHidden: boolean;
  readonly members?: Members;
}

function membersOf(slots: readonly Slot[], isInHidden: boolean): Members {
  return new Map(
    slots.map((slot) => {
      const isHidden = isInHidden || slot.removed === true;
      return [valueName(slot), { slot, isHidden, members: slot.members && membersOf(slot.members, isHidden) }];
    }),
  );
}

function checkMembers(members: Members, values: Values, at: Path, reading: Reading): void {
  for (const name of keysIn(values)) {
    const [member, value] = [members.get(name), memberOf(values, name)];
    if (!member) reading.issues.unknown([...at, name], 'field', name, members.keys());
    else if (value === null || !(member.isHidden || member.members)) continue;
    else if (!member.slot.list) checkItem(member, value, [...at, name], reading);
    else if (!Array.isArray(value)) reading.issues.add([...at, name], 'list', expected('a list', value).message);
    else for (const [index, item] of value.entries()) checkItem(member, item, [...at, name, index], reading);
  }
}

function checkItem({ slot, members }: Member, item: Json, at: Path, reading: Reading): void {
  const { issues, limits } = reading;
  const parsed = item === null ? new Misfit('a list cannot hold null.') : parseStored(slot.storage, item, limits);
  if (parsed instanceof Misfit) issues.add(at, parsed.rule, parsed.message);
  else if (members) checkMembers(members, item as Values, at, reading);
  else if (!isDeepStrictEqual(parsed, item)) issues.add(at, 'type', NOT_FINAL);
}

/** Each pass over a list or an object is a step, since one may be most of a large record. */
function* checkRules(field: Field, value: Json, reading: Reading): Steps<void> {
  const { issues } = reading;
  const [faults, mayBeLarge] = [issues.list.length, value !== null && typeof value === 'object'];
  if (mayBeLarge) yield;
  const given = shown(field, value);
  if (mayBeLarge) yield;
  const read = readValue(field, given, null, [field.name], reading);
  if (issues.list.length > faults || read === given) return;
  yield;
  const final = shown(field, read);
  yield;
  if (!isDeepStrictEqual(final, given)) issues.add([field.name], 'type', NOT_FINAL);
}

/** Without the members that are removed, or have no value. */
function shown(field: Field, value: Json): Json {
  const { members, list } = field;
  if (!members || value === null) return value;
  const items = asList(value).map((item) => {
    if (!isObject(item)) return item;
    const present: Values = {};
    for (const member of members.all) {
      const held = memberOf(item, member.name);
      if (held !== null) present[member.name] = shown(member, held);
    }
    return present;
  });
  return list ? items : (items[0] ?? null);
}
