import { type Issue, type Path, quote, refusal } from '../base/errors.ts';
import { asList, isObject, type Json } from '../base/json.ts';
import { comparable, type Field, type FieldSet } from '../fields/field.ts';
import { Misfit } from '../fields/field-type.ts';
import { IMMUTABLE, type Reading } from '../fields/read-values.ts';
import type { Entity } from '../model/model.ts';

export const RELATIVE_VERBS = ['increment', 'add', 'remove'] as const;
export type RelativeVerb = (typeof RELATIVE_VERBS)[number];

/** Changes that start from what a record holds, as a caller gave them: each is an object of fields. */
export type Relative = Readonly<Partial<Record<RelativeVerb, unknown>>>;

/** What one field is to be changed by. `increment` has a number, and the others a list. */
export type Operands = Partial<Record<RelativeVerb, Json>>;

export function hasRelative(relative: Relative): boolean {
  return RELATIVE_VERBS.some((verb) => (relative[verb] ?? null) !== null);
}

/** The fields that a role may change by this verb. */
export function relativeFieldsOf(entity: Entity, verb: RelativeVerb): Field[] {
  return entity.fields.all.filter((field) => suits(field, verb) && !field.immutable && isGranted(entity, field));
}

function suits({ list, type }: Field, verb: RelativeVerb): boolean {
  return verb === 'increment' ? !list && type.add !== undefined : list && type.compare !== undefined;
}

/** The role must read the field too: a refusal by `min` or `maxItems` tells what was there. */
function isGranted({ fields, grants }: Entity, field: Field): boolean {
  return fields.has(field) && (grants.update?.fields.has(field) ?? false);
}

/** Matches keys to those of `fields`, and reads the operands. The fields' rules are for the result, so none is applied. */
export function matchRelative(
  entity: Entity,
  fields: FieldSet,
  relative: Relative,
  at: Path,
  reading: Reading,
): Map<Field, Operands> {
  const { issues } = reading;
  const matched = new Map<Field, Operands>();
  const ungranted: Issue[] = [];
  for (const verb of RELATIVE_VERBS) {
    const given = relative[verb] ?? {};
    for (const [field, operand] of fields.keys.match(given, isObject(given) ? at : [...at, verb], issues)) {
      const path = [...at, field.name];
      if (operand === null) continue;
      if (field.immutable) issues.add(path, 'immutable', IMMUTABLE);
      else if (!suits(field, verb))
        issues.add(
          path,
          'type',
          `${verb} is only for ${verb === 'increment' ? 'a number' : 'a list of plain values'}.`,
        );
      else if (!isGranted(entity, field))
        ungranted.push({ path, rule: 'fields', message: `${verb} needs a role that both reads and writes it.` });
      else matched.set(field, { ...matched.get(field), [verb]: readOperand(field, operand, path, reading) });
    }
  }
  if (ungranted.length) throw refusal('FORBIDDEN', ungranted);
  return matched;
}

/** What is wrong is reported, and left out. */
function readOperand(field: Field, operand: unknown, path: Path, { issues, limits }: Reading): Json {
  const read = (item: unknown, index?: number): Json => {
    const value = item === null ? new Misfit('a list cannot hold null.') : field.parse(item, limits);
    if (!(value instanceof Misfit)) return value;
    issues.add(index === undefined ? path : [...path, index], value.rule, value.message);
    return null;
  };
  if (!field.list) return read(operand);
  if (Array.isArray(operand)) return operand.map(read).filter((item) => item !== null);
  issues.add(path, 'list', `expected a list, got ${quote(operand)}.`);
  return null;
}

/** The input that the operands come to for a field that holds `current`. It is checked like any other. */
export function applyOperands(field: Field, current: Json, { increment = null, add, remove }: Operands): Json {
  if (!field.list)
    return current === null || increment === null ? (increment ?? current) : sum(field, current, increment);
  const keysOf = (items: readonly Json[]): Set<Json> => new Set(items.map((item) => comparable(field, item)));
  const unwanted = keysOf(asList(remove ?? []));
  const items = asList(current ?? []).filter((item) => !unwanted.has(comparable(field, item)));
  const held = keysOf(items);
  for (const item of asList(add ?? [])) {
    const key = comparable(field, item);
    if (!held.has(key)) items.push(item);
    held.add(key);
  }
  return items;
}

function sum({ type, name }: Field, a: Json, b: Json): Json {
  if (!type.add) throw new Error(`${name} is not a number.`);
  return type.add(a, b);
}
