import { badInput, type Path, quote } from '../../base/errors.ts';
import { isObject, type Json, type JsonObject, setOwn } from '../../base/json.ts';
import { type Limits, limitExceeded } from '../../base/limits.ts';
import { didYouMean } from '../../base/suggest.ts';
import type { FieldSet } from '../../fields/field.ts';
import type { Entity } from '../../model/model.ts';
import { asInput } from '../../plan/as-input.ts';
import { inputFieldsOf } from '../../plan/plan-write.ts';

// Objects, lists and filters may stand around a `json` field's value. The bound is there to end a cycle.
const DEPTH_AROUND_JSON = 100;

/** A copy that code may change, since records share their values. As in REST, a renamed field has each of its names. */
export function forCode(values: JsonObject, fields?: FieldSet): JsonObject {
  const copy: JsonObject = {};
  for (const [key, value] of Object.entries(values)) {
    const field = fields?.keys.get(key);
    const inner = (item: Json): Json => {
      if (Array.isArray(item)) return item.map(inner);
      return isObject(item) ? forCode(item, field?.members) : item;
    };
    const own = inner(value);
    setOwn(copy, key, own);
    if (field?.name === key) for (const { name } of field.aliases) copy[name] = own;
  }
  return copy;
}

/** Values to write, as a request would carry them. A record that was read can be given back. */
export function inputFromCode(values: unknown, entity: Entity, limits: Limits): unknown {
  return asInput(fromCode(values, [], limits), inputFieldsOf(entity));
}

/** A filter that passed over an `undefined` would match more than was meant. */
export function filterFromCode(where: unknown, limits: Limits): unknown {
  return fromCode(where, ['where'], limits, (at) => {
    throw badInput(at, 'type', 'expected a value, got undefined.');
  });
}

/** A copy, with a `Date` and a `bigint` as text. Unlike `JSON.stringify`, it does not turn `NaN` into null. */
export function fromCode(value: unknown, at: Path, limits: Limits, onUndefined?: (at: Path) => void): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return value;
  if (at.length > Math.min(limits.JSON_DEPTH, 1_000) + DEPTH_AROUND_JSON)
    throw limitExceeded(limits, 'JSON_DEPTH', 'A value is nested too deeply');
  if ('toJSON' in value && typeof value.toJSON === 'function') return value.toJSON() ?? Number.NaN;
  const inner = (item: unknown, step: string | number): unknown => {
    if (item === undefined) onUndefined?.([...at, step]);
    return fromCode(item, [...at, step], limits, onUndefined);
  };
  if (Array.isArray(value)) return Array.from(value, (item, index) => inner(item, index) ?? null);
  const prototype = Object.getPrototypeOf(value);
  if (prototype && Symbol.toStringTag in prototype)
    throw badInput(at, 'type', `expected JSON, got a ${prototype[Symbol.toStringTag]}.`);
  const entries = Object.entries(value).map(([key, item]) => [key, inner(item, key)]);
  return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
}

export function idFromCode(id: unknown): string {
  if (typeof id === 'string' || typeof id === 'bigint' || Number.isSafeInteger(id)) return String(id);
  throw badInput(['id'], 'type', `expected an id, got ${quote(id)}.`);
}

/** Passed over, a misspelt `where` or `ifVersion` would let more through than was meant. */
export function checkOptions(options: unknown, known: readonly string[]): void {
  if (!isObject(options)) throw new TypeError(`Expected an object of options, among ${known.join(', ')}.`);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`There is no option ${unknown} here.${didYouMean(unknown, known)}`);
}
