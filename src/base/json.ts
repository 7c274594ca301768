import { createHash, hash as digest } from 'node:crypto';
import { isExactDouble } from './decimals.ts';
import { jsonPieces } from './json-pieces.ts';
import type { Steps } from './steps.ts';

/** Never changed once it is made: an input, a record and a stored document may share one, and so may two requests. */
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

/** Assigning to `__proto__` would change the prototype. */
export function setOwn<T>(object: Record<string, T>, key: string, value: T): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** A member of an object, or null if there is no such member or no object. */
export function memberOf(value: Json | undefined, key: string): Json {
  return isObject(value) ? (own(value, key) ?? null) : null;
}

export function asList<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? value : [value as T];
}

/** None if `value` is no object. */
export function entriesOf(value: unknown): [string, unknown][] {
  return isObject(value) ? Object.entries(value) : [];
}

export function mapValues<From, To>(
  object: Readonly<Record<string, From>>,
  change: (value: From, key: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
}

const MANY_KEYS = 10_000;
const manyKeys = new WeakMap<object, readonly string[]>();

/** `Object.keys`, for an object that keeps the keys that it has. V8 sorts very many each time, so those are remembered. */
export function keysIn(object: object): readonly string[] {
  const keys = manyKeys.get(object) ?? Object.keys(object);
  if (keys.length >= MANY_KEYS) manyKeys.set(object, keys);
  return keys;
}

/** What `map` gives, but `items` itself if none of them changes. */
export function mapSharing<T, R extends T>(items: T[], change: (item: T) => R): R[] {
  let mapped = items;
  for (let index = 0; index < items.length; index++) {
    const item = change(items[index] as T);
    if (Object.is(item, items[index])) continue;
    if (mapped === items) mapped = items.slice();
    mapped[index] = item;
  }
  return mapped as R[];
}

/** The start of a copy of `object`, up to the key `end`. */
export function membersBefore<T>(end: string, object: Record<string, T>): Record<string, T> {
  const members: Record<string, T> = {};
  for (const key of keysIn(object)) {
    if (key === end) break;
    setOwn(members, key, object[key] as T);
  }
  return members;
}

/** Stops as soon as it knows, so it is safe on an input of any depth. */
export function isDeeperThan(value: unknown, depth: number): boolean {
  if (!Array.isArray(value) && !isObject(value)) return false;
  if (depth <= 0) return true;
  // `Object.values` is several times slower on an object with very many keys.
  const members = Array.isArray(value) ? value : keysIn(value).map((key) => value[key]);
  return members.some((member) => isDeeperThan(member, depth - 1));
}

export function hashOf(value: unknown): string {
  return digest('sha256', JSON.stringify(value), 'base64url');
}

/** Gives what `hashOf` does. */
export function* hashInSteps(value: unknown): Steps<string> {
  const hash = createHash('sha256');
  for (const piece of jsonPieces(value)) {
    hash.update(piece);
    yield;
  }
  return hash.digest('base64url');
}
