import { isDeepStrictEqual } from 'node:util';
import type { Document } from 'mongodb';
import { asList, isObject, type Json, own } from '../../base/json.ts';
import { BYTES_OF_A_FIELD, type Limits } from '../../base/limits.ts';
import { searchWords } from '../../base/text.ts';
import type { Values } from '../../fields/field.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import { type Slot, type Table, valueName } from '../../plan/layout.ts';
import { CODECS } from './codec.ts';
import { copyOf } from './collated-copy.ts';

/** The tenant's epoch under which a document was last written. A validator refuses one that is too old. */
export const EPOCH = '_epoch';

export function wordsKey(key: string): string {
  return `_words_${key}`;
}

/** A slot's own key, and those of the copies that it keeps. */
export function keysOf(slot: Slot): string[] {
  const { key, words } = slot;
  const copy = copyOf(slot);
  return [key, ...(copy ? [copy.key] : []), ...(words ? [wordsKey(key)] : [])];
}

export function decodeRecord(table: Table, document: Document): EntityRecord {
  const record: EntityRecord = {
    id: String(document._id),
    _version: document._version,
    _createdAt: document._createdAt.toISOString(),
    _updatedAt: document._updatedAt.toISOString(),
  };
  decodeValues(table.members, document, false, record);
  return record;
}

export function decodeValues(
  slots: readonly Slot[],
  document: Document,
  withRemoved: boolean,
  into: Values = {},
): Values {
  for (const slot of slots) {
    if (slot.removed && !withRemoved) continue;
    const stored = own<unknown>(document, slot.key) ?? null;
    let value: Json = null;
    if (stored !== null) {
      value = slot.list
        ? (stored as unknown[]).map((item) => decodeItem(slot, item, withRemoved))
        : decodeItem(slot, stored, withRemoved);
    }
    into[valueName(slot)] = value;
  }
  return into;
}

/** How many fields `decodeValues` would make, at every depth. */
export function countFields(slots: readonly Slot[], document: Document): number {
  let count = slots.length;
  for (const { key, members } of slots) {
    if (!members) continue;
    for (const item of asList(own<Document>(document, key) ?? [])) count += countFields(members, item);
  }
  return count;
}

/** The first of a batch's documents, as far as they can be decoded together. Always one, so that a walk goes on. */
export function fewEnough(slots: readonly Slot[], documents: Document[], limits: Limits): Document[] {
  let room = limits.RESPONSE / BYTES_OF_A_FIELD;
  const end = documents.findIndex((document) => {
    room -= countFields(slots, document);
    return room < 0;
  });
  return end < 0 ? documents : documents.slice(0, end || 1);
}

function decodeItem(slot: Slot, stored: unknown, withRemoved: boolean): Json {
  if (!slot.members) return CODECS[slot.storage].decode(stored);
  const values = decodeValues(slot.members, stored as Document, withRemoved);
  return slot.oneOf ? Object.fromEntries(Object.entries(values).filter(([, variant]) => variant !== null)) : values;
}

/**
 * Writes `values` over `document`, for the given slots only. No value is an absent key, and a key that no slot names
 * survives at every depth. With `inPlace`, each element of a list is taken to be the one stored at its position.
 */
export function encodeValues(slots: readonly Slot[], values: Values, document: Document, inPlace: boolean): Document {
  for (const slot of slots) {
    if (slot.removed) continue;
    const { key } = slot;
    const value = own(values, slot.name) ?? null;
    if (value === null) {
      for (const each of keysOf(slot)) delete document[each];
      continue;
    }
    const stored = own<unknown>(document, key);
    document[key] = slot.list
      ? encodeList(slot, asList(value), stored, inPlace)
      : encodeItem(slot, value, stored, inPlace);
    encodeCopy(slot, value, document);
    if (slot.words) document[wordsKey(key)] = searchWords(asList(value).join(' '));
  }
  return document;
}

/** A value that only the other version of a changing model has keeps the rank which that version gave it. */
function encodeCopy(slot: Slot, value: Json, document: Document): void {
  const copy = copyOf(slot);
  if (!copy) return;
  const items = asList(value).map(copy.codec.encode);
  if (!items.includes(undefined)) document[copy.key] = slot.list ? items : items[0];
}

function encodeList(slot: Slot, items: readonly Json[], stored: unknown, inPlace: boolean): unknown[] {
  const olds: unknown[] = slot.members && Array.isArray(stored) ? stored : [];
  // An element that is sent back as it was read is still that element, so its removed members stay with it.
  const isSame = (item: Json, old: unknown): boolean =>
    inPlace || isDeepStrictEqual(item, decodeItem(slot, old, false));
  return items.map((item, index) => {
    const old = olds[index];
    return encodeItem(slot, item, old !== undefined && isSame(item, old) ? old : undefined, inPlace);
  });
}

function encodeItem(slot: Slot, value: Json, stored: unknown, inPlace: boolean): unknown {
  if (!slot.members) return CODECS[slot.storage].encode(value);
  return encodeValues(slot.members, isObject(value) ? value : {}, isObject(stored) ? { ...stored } : {}, inPlace);
}

/** The update that gives a stored document what `document` has under the keys of `slots`. */
export function updateOf(slots: readonly Slot[], document: Document, also: Document): Document {
  const [$set, $unset]: [Document, Document] = [{ ...also }, {}];
  for (const key of slots.flatMap(keysOf)) {
    if (Object.hasOwn(document, key)) $set[key] = document[key];
    else $unset[key] = '';
  }
  return Object.keys($unset).length ? { $set, $unset } : { $set };
}

/** The dotted paths at which `slots` keep something, and `kept` nothing. */
export function pathsOutside(slots: readonly Slot[], kept: readonly Slot[]): string[] {
  const keptKeys = new Set(kept.flatMap(keysOf));
  return slots.flatMap((slot) => {
    const twin = kept.find(({ key }) => key === slot.key);
    const inner = twin ? pathsOutside(slot.members ?? [], twin.members ?? []) : [];
    return [...keysOf(slot).filter((key) => !keptKeys.has(key)), ...inner.map((path) => `${slot.key}.${path}`)];
  });
}
