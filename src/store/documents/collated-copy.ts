import { memoize } from '../../base/memoize.ts';
import { foldText } from '../../fields/collations.ts';
import type { Storage } from '../../fields/field-type.ts';
import { collationOf, type Ranks, type Slot } from '../../plan/layout.ts';
import { CODECS, type Codec } from './codec.ts';

/** What a slot keeps beside each value, for MongoDB to compare, sort and index in its place. */
export interface CollatedCopy {
  readonly key: string;
  readonly storage: Storage;
  /** It decodes to a value that compares as the original does. */
  readonly codec: Codec;
}

export function copyOf(slot: Slot): CollatedCopy | undefined {
  return collationOf(slot) && makeCopy(slot);
}

const makeCopy = memoize((slot: Slot): CollatedCopy => {
  const collation = collationOf(slot) ?? 'lower';
  const key = `_${collation}_${slot.key}`;
  if (slot.ranks) return { key, storage: 'double', codec: rankCodec(slot.ranks) };
  return { key, storage: 'string', codec: { ...CODECS.string, encode: (text) => foldText(collation, String(text)) } };
});

/** A value that only another version has encodes to undefined. Its rank decodes to the value before it. */
function rankCodec(ranks: Ranks): Codec {
  const rankOf = new Map(ranks);
  const valueAt = new Map(ranks.map(([value, rank]) => [rank, value]));
  return {
    encode: (value) => rankOf.get(String(value)),
    decode: (stored) => valueAt.get(Number(stored)) ?? ranks.findLast(([, rank]) => rank < Number(stored))?.[0] ?? null,
  };
}
