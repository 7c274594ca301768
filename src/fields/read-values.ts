import { isDeepStrictEqual } from 'node:util';
import { type Path, quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { isObject, type Json, memberOf } from '../base/json.ts';
import { BYTES_OF_A_FIELD, type Limits, limitExceeded } from '../base/limits.ts';
import type { Field, FieldSet, Values } from './field.ts';
import { Misfit, type Rule } from './field-type.ts';
import type { Pacing } from './pacing.ts';

export const IMMUTABLE = 'cannot change once the record exists.';

export interface Reading {
  readonly issues: Issues;
  readonly limits: Limits;
  /** The values are a stored record's, so a default fills in only what has become required. */
  readonly isStored?: boolean;
  /** Whoever gives it must run the checks that it postpones. */
  readonly pacing?: Pacing;
}

/** The values of a new record or object: every field, with its default where none was given. */
export function readValues(fields: readonly Field[], given: Map<Field, unknown>, path: Path, reading: Reading): Values {
  const { issues, limits } = reading;
  // `{}` is two bytes as sent, and has every field once it is read.
  issues.cost.fields += fields.length;
  if (issues.cost.fields * BYTES_OF_A_FIELD > limits.RESPONSE) {
    throw limitExceeded(limits, 'RESPONSE', 'The input has more fields than the bytes of one request allow');
  }
  const values: Values = {};
  for (const field of fields) {
    const takesDefault = reading.isStored ? field.required && (given.get(field) ?? null) === null : !given.has(field);
    const input = takesDefault ? field.default : given.get(field);
    values[field.name] = readValue(field, input, null, [...path, field.name], reading);
  }
  return values;
}

/** The new values of the fields that were given. An object is merged into its `current` value, and checked whole. */
export function readChanges(given: Map<Field, unknown>, current: Values, path: Path, reading: Reading): Values {
  const changes: Values = {};
  for (const [field, input] of given) {
    changes[field.name] = readValue(field, input, memberOf(current, field.name), [...path, field.name], reading);
  }
  return changes;
}

/** One field's whole value. Whatever is wrong goes to `reading.issues`, and leaves null in its place. */
export function readValue(field: Field, input: unknown, current: Json, path: Path, reading: Reading): Json {
  if (input === null || input === undefined) {
    if (field.required) reading.issues.add(path, 'required', 'a value is required.');
    return null;
  }
  // An object is merged into the one that is there, so only its members can be known already.
  if (field.members && !field.list) return readItem(field, input, current, () => path, reading);
  const { issues, pacing } = reading;
  const last = pacing?.known.get(field);
  if (last?.input === input) return last.value;
  const faults = issues.list.length;
  const value = field.list ? readList(field, input, path, reading) : readItem(field, input, null, () => path, reading);
  if (issues.list.length === faults) pacing?.known.set(field, { input, value });
  return value;
}

/** Reports each immutable field, at any depth, whose value in `after` is not the one in `before`. */
export function checkImmutable(fields: readonly Field[], before: Json, after: Json, path: Path, issues: Issues): void {
  for (const field of fields) {
    const [was, is] = [memberOf(before, field.name), memberOf(after, field.name)];
    if (field.immutable && !isDeepStrictEqual(was, is)) {
      issues.add([...path, field.name], 'immutable', IMMUTABLE);
    } else if (field.members && !field.list) {
      checkImmutable(field.members.all, was, is, [...path, field.name], issues);
    }
  }
}

function readList(field: Field, input: unknown, path: Path, reading: Reading): Json {
  const { issues } = reading;
  if (!Array.isArray(input)) {
    issues.add(path, 'list', `expected a list, got ${quote(input)}.`);
    return null;
  }
  const { minItems = 0, maxItems = input.length } = field;
  if (input.length < minItems) issues.add(path, 'minItems', `must have at least ${minItems} items.`);
  if (input.length > maxItems) issues.add(path, 'maxItems', `must have at most ${maxItems} items.`);
  return input.map((item: unknown, index) => {
    if (item !== null && item !== undefined) return readItem(field, item, null, () => [...path, index], reading);
    issues.add([...path, index], 'type', 'a list cannot hold null.');
    return null;
  });
}

/** `at` makes the path only when it is needed: in a long list, that would be most of the work. */
function readItem(field: Field, input: unknown, current: Json, at: () => Path, reading: Reading): Json {
  const value = field.parse(input, reading.limits);
  if (value instanceof Misfit) {
    reading.issues.add(at(), value.rule, value.message);
    return null;
  }
  if (field.members) {
    const path = at();
    if (field.oneOf) return readVariant(field.members, value, path, reading);
    const given = field.members.keys.match(value, path, reading.issues);
    if (!isObject(current)) return readValues(field.members.all, given, path, reading);
    return { ...current, ...readChanges(given, current, path, reading) };
  }
  for (const rule of field.rules ?? []) {
    if (rule.isSlow && reading.pacing) reading.pacing.run(() => passes(rule, value, at, reading));
    else passes(rule, value, at, reading);
  }
  return field.present ? field.present(value) : value;
}

function passes(rule: Rule, value: Json, at: () => Path, { issues }: Reading): boolean {
  const fault = rule.fault(value, issues);
  if (fault) issues.add(at(), rule.name, fault);
  return !fault;
}

function readVariant(variants: FieldSet, input: Json, path: Path, reading: Reading): Json {
  const given = [...variants.keys.match(input, path, reading.issues, 'variant')].filter(([, value]) => value !== null);
  if (given.length !== 1) reading.issues.add(path, 'oneOf', `give exactly one of ${variants.keys.names.join(', ')}.`);
  return readChanges(new Map(given), {}, path, reading);
}
