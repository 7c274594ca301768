import { createHash } from 'node:crypto';
import { isExactDouble } from './decimals.ts';
import { badInput, messageOf } from './errors.ts';

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

/** A number with more digits than a double holds, kept as it was written so that exact types lose none of them. */
export class LongNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  [Symbol.toPrimitive](): string {
    return this.text;
  }

  toJSON(): string {
    return this.text;
  }
}

export function readNumber(text: string): number | LongNumber {
  return isExactDouble(text) ? Number(text) : new LongNumber(text);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof LongNumber);
}

/** Reads an own property only: a tenant's `constructor` must never find the one that every object inherits. */
export function own<T>(object: Readonly<Record<string, T>>, key: string): T | undefined {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

/** A member of an object, or null if there is no such member or no object. */
export function memberOf(value: Json | undefined, key: string): Json {
  return isObject(value) ? (own(value, key) ?? null) : null;
}

export function asList<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? value : [value as T];
}

/** Stops as soon as it knows, so it is safe on an input of any depth. */
export function isDeeperThan(value: unknown, depth: number): boolean {
  if (!Array.isArray(value) && !isObject(value)) return false;
  return depth <= 0 || Object.values(value).some((member) => isDeeperThan(member, depth - 1));
}

export function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url');
}

const MAY_HOLD_A_LONG_NUMBER = /[:,[]\s*-?(?:\d[\d.]{15}|[\d.]+[eE][+-]?\d{3})/;
const QUOTE_OR_ESCAPE_OR_NUMBER = /"|\\.|-?\d[\d.eE+-]*/gs;

/** `JSON.parse`, except that a number which it would round arrives as a `LongNumber`. */
export function parseJson(text: string): unknown {
  try {
    const parsed: unknown = JSON.parse(text);
    return MAY_HOLD_A_LONG_NUMBER.test(text) ? parseKeepingDigits(text) : parsed;
  } catch (error) {
    throw badInput([], 'json', `The text is not valid JSON: ${messageOf(error)}.`);
  }
}

// Before Node 22 a reviver cannot see a number's source, so long numbers travel through the parser as marked strings.
function parseKeepingDigits(text: string): unknown {
  const mark = `${hashOf(text)}:`;
  let isInString = false;
  const marked = text.replace(QUOTE_OR_ESCAPE_OR_NUMBER, (token) => {
    if (token === '"') isInString = !isInString;
    return isInString || token === '"' || isExactDouble(token) ? token : `"${mark}${token}"`;
  });
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark) ? new LongNumber(value.slice(mark.length)) : value,
  );
}
