import { type Path, quote } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { asList, isObject, type Json, memberOf } from '../base/json.ts';
import type { Field, FieldSet, Values } from '../fields/field.ts';
import { Misfit } from '../fields/field-type.ts';
import type { Reading } from '../fields/read-values.ts';
import { liveByName, type Slot, valueName } from './layout.ts';
import { renamingOf } from './value-renames.ts';

/** Gives a record's values under one version of a model for its values under another. */
export type Translation = (values: Values, at: Path, reading: Reading) => Values;

type Conversion = (value: Json, at: Path, reading: Reading) => Json;

/** One field, in the two versions. */
interface Step {
  readonly old: Slot;
  readonly slot: Slot;
  readonly field: Field;
  /** It, or an object that holds it, has another key, so only what is converted gets there. */
  readonly isMoved: boolean;
}

/**
 * Follows each field by its id, and converts its type. A value that the new type cannot hold whole is reported,
 * and is left out unless it stays under the same key, so the result can always be stored. Rules are not checked here.
 */
export function translation(
  from: readonly Slot[],
  to: readonly Slot[],
  fields: readonly Field[],
  isMoved = false,
): Translation {
  const slots = liveByName(to);
  const olds = new Map(from.map((old) => [old.id, old]));
  const steps = fields.map((field) => {
    const slot = slots.get(field.name);
    const old = slot && olds.get(slot.id);
    const convert = old && slot && conversion({ old, slot, field, isMoved: isMoved || old.key !== slot.key });
    return { name: field.name, source: old && valueName(old), convert };
  });
  return (values, at, reading) => {
    const translated: Values = {};
    for (const { name, source, convert } of steps) {
      const value = source === undefined ? null : memberOf(values, source);
      translated[name] = value === null || !convert ? null : convert(value, [...at, name], reading);
    }
    return translated;
  };
}

function conversion(step: Step): Conversion {
  const { old, slot, field } = step;
  const item = field.members ? toMembers(step, field.members) : toScalar(step);
  // A JSON value may itself be a list, which a list field takes as it is, and the other way round.
  const isFromJson = old.storage === 'json' && !old.list && slot.storage !== 'json';
  const isToJson = slot.storage === 'json' && !slot.list && old.storage !== 'json';
  return (value, at, reading) => {
    const items = old.list || (isFromJson && slot.list) ? asList(value) : [value];
    if (slot.list)
      return items.map((each, index) => item(each, [...at, index], reading)).filter((each) => each !== null);
    if (isToJson) return item(value, at, reading);
    if (items.length === 1) return item(items[0] ?? null, at, reading);
    reading.issues.add(at, 'list', `a list of ${items.length} items cannot become one value.`);
    return null;
  };
}

function toScalar({ old, slot, field, isMoved }: Step): Conversion {
  const renaming = renamingOf(old, slot, field);
  return (value, at, { issues, limits }) => {
    const isText = slot.storage === 'string' && (typeof value === 'number' || typeof value === 'boolean');
    const held = isText ? String(value) : toJson(old, value, field.lowerKeys === true, at, issues);
    const input = typeof held === 'string' ? (renaming.get(held) ?? held) : held;
    const converted = input === null ? new Misfit('a list cannot hold null.') : field.parse(input, limits);
    if (converted instanceof Misfit) issues.add(at, converted.rule, converted.message);
    else if (field.keeps?.(input, converted) === false)
      issues.add(at, 'type', `${quote(value)} would not stay as it is.`);
    else return field.present ? field.present(converted) : converted;
    return isMoved ? null : value;
  };
}

/** An object as JSON holds it: the members that have a value. */
function toJson(old: Slot, value: Json, lowerKeys: boolean, at: Path, issues: Issues): Json {
  if (!old.members) return value;
  if (Array.isArray(value)) return value.map((item) => toJson(old, item, lowerKeys, at, issues));
  const json: Values = {};
  for (const member of old.members) {
    const held = memberOf(value, valueName(member));
    if (held === null) continue;
    if (member.removed) reportStranded(member, at, issues);
    else json[lowerKeys ? member.name.toLowerCase() : member.name] = toJson(member, held, lowerKeys, at, issues);
  }
  return json;
}

function toMembers({ old, slot, field, isMoved }: Step, members: FieldSet): Conversion {
  const slots = slot.members ?? [];
  // What was not an object is read as one whose members are all JSON.
  const olds = old.members ?? slots.filter(({ removed }) => !removed).map(asJson);
  const translate = translation(olds, slots, members.all, isMoved);
  const dropped = olds.filter((member) => !slots.some(({ id, removed }) => id === member.id && !removed));
  return (value, at, reading) => {
    const { issues } = reading;
    const given = old.members ? value : matchMembers(members, value, at, issues);
    if (!isObject(given)) return null;
    for (const member of dropped.filter((each) => memberOf(given, valueName(each)) !== null)) {
      if (old.oneOf) issues.add(at, 'variants', `the variant ${member.name} is in use.`);
      else if (isMoved) reportStranded(member, at, issues);
    }
    const translated = translate(given, at, reading);
    return field.oneOf
      ? Object.fromEntries(Object.entries(translated).filter(([, each]) => each !== null))
      : translated;
  };
}

function asJson({ id, name, declared, key }: Slot): Slot {
  return { id, name, declared, key, type: 'json', storage: 'json' };
}

/** Faults are reported on the object, since a path for each stray key would make as many conflicts as the data has keys. */
function matchMembers(members: FieldSet, value: Json, at: Path, issues: Issues): Values | null {
  const faults = new Issues();
  const matched = members.keys.match(value, [], faults);
  for (const { rule, message } of faults.list) issues.add(at, rule, message);
  return isObject(value) ? Object.fromEntries([...matched].map(([{ name }, member]) => [name, member as Json])) : null;
}

function reportStranded({ name }: Slot, at: Path, issues: Issues): void {
  issues.add(at, 'removed', `its removed member ${name} would be lost. Remove that and purge first.`);
}
