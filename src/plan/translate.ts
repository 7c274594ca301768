import { type Path, quote } from '../base/errors.ts';
import { asList, isObject, type Json, memberOf } from '../base/json.ts';
import type { Field, Values } from '../fields/field.ts';
import { Misfit } from '../fields/field-type.ts';
import type { Reading } from '../fields/read-values.ts';
import { findLive, type Slot, valueName } from './layout.ts';

/** Gives a record's values under one version of a model for its values under another. */
export type Translation = (values: Values, at: Path, reading: Reading) => Values;

type Conversion = (value: Json, at: Path, reading: Reading) => Json;

/**
 * Follows each field by its id, and converts its type. A value that the new type cannot hold whole is reported,
 * and becomes no value unless it stays under the same key. Rules are not checked here.
 */
export function translation(from: readonly Slot[], to: readonly Slot[], fields: readonly Field[]): Translation {
  const steps = fields.map((field) => {
    const slot = findLive(to, field.name);
    const old = from.find(({ id }) => id === slot?.id);
    return { name: field.name, source: old && valueName(old), convert: old && slot && conversion(old, slot, field) };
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

function conversion(old: Slot, slot: Slot, field: Field): Conversion {
  const item = itemConversion(old, slot, field);
  // A JSON value may itself be a list, which a list field takes as it is, and the other way round.
  const isFromJson = old.storage === 'json' && !old.list && slot.storage !== 'json';
  const isToJson = slot.storage === 'json' && !slot.list && old.storage !== 'json';
  return (value, at, reading) => {
    const items = old.list || (isFromJson && slot.list) ? asList(value) : [value];
    if (slot.list) return items.map((each, index) => item(each, [...at, index], reading));
    if (isToJson) return item(value, at, reading);
    if (items.length === 1) return item(items[0] ?? null, at, reading);
    reading.issues.add(at, 'list', `a list of ${items.length} items cannot become one value.`);
    return null;
  };
}

function itemConversion(old: Slot, slot: Slot, field: Field): Conversion {
  if (old.members && slot.members && field.members) {
    const translate = translation(old.members, slot.members, field.members.all);
    const dropped = old.members.filter(
      (member) => !member.removed && !slot.members?.some(({ id, removed }) => id === member.id && !removed),
    );
    return (value, at, reading) => {
      const members = translate(isObject(value) ? value : {}, at, reading);
      if (!field.oneOf) return members;
      const lost = old.oneOf && dropped.find((variant) => memberOf(value, variant.name) !== null);
      if (lost) reading.issues.add(at, 'variants', `the variant ${lost.name} is in use.`);
      return Object.fromEntries(Object.entries(members).filter(([, member]) => member !== null));
    };
  }
  return (value, at, { issues, limits }) => {
    const asText = slot.storage === 'string' && (typeof value === 'number' || typeof value === 'boolean');
    const input = asText ? String(value) : value;
    const converted = input === null ? new Misfit('a list cannot hold null.') : field.parse(input, limits);
    if (converted instanceof Misfit) issues.add(at, converted.rule, converted.message);
    else if (field.keeps?.(input, converted) === false) issues.add(at, 'type', `${quote(value)} would lose something.`);
    else return field.present ? field.present(converted) : converted;
    return old.key === slot.key ? value : null;
  };
}
