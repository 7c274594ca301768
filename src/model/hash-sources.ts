import { createHash, hash as digest } from 'node:crypto';
import { jsonPieces } from '../base/json-pieces.ts';
import { memoize } from '../base/memoize.ts';
import type { Steps } from '../base/steps.ts';
import type { Source } from './source.ts';

// The catalog holds these hashes. Each is `hashOf` the list of its sources' values.

/** A base's JSON text, which each of its tenants needs. */
export const textOfBase: (base: Source) => string = memoize(({ value }: Source) => JSON.stringify(value) ?? 'null');

export function hashOfBases(bases: Iterable<Source>): string {
  return digest('sha256', `[${[...bases].map(textOfBase).join()}]`, 'base64url');
}

export function* hashOfModel(bases: readonly Source[], own: Source): Steps<string> {
  const hash = createHash('sha256').update('[');
  for (const base of bases) hash.update(textOfBase(base)).update(',');
  for (const piece of jsonPieces(own.value)) {
    hash.update(piece);
    yield;
  }
  return hash.update(']').digest('base64url');
}
