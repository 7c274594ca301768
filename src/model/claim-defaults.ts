import { type Path, quote } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import { fold } from '../base/keys.ts';
import { describeFault } from './faults.ts';
import type { Source } from './source.ts';

const LOOKS_LIKE_A_CLAIM = /^\$claims?\./i;
const PARTS = ['entities', 'interfaces', 'fields', 'variants'];
const FIX = `To store the caller's claim, use "set" in a role's create grant, or defaultFrom in a release that has it.`;

/** A line for each default that was surely meant as a claim. Such a model has always been accepted, so it is no fault. */
export function claimDefaultWarnings({ label, value, lineOf }: Source): string[] {
  return defaultsIn(value, []).flatMap(([path, given]) => {
    const claim = claimIn(given);
    if (claim === undefined) return [];
    const message = `warning: ${quote(claim)} is stored as that very text, since a default reads no claim. ${FIX}`;
    return describeFault({ label, line: lineOf?.(path), path, message });
  });
}

function defaultsIn(definition: unknown, path: Path): [Path, unknown][] {
  if (!isObject(definition)) return [];
  return Object.entries(definition).flatMap(([written, value]): [Path, unknown][] => {
    const option = fold(written);
    if (option === 'default') return [[[...path, option], value]];
    if (!PARTS.includes(option) || !isObject(value)) return [];
    return Object.entries(value).flatMap(([name, inner]) => defaultsIn(inner, [...path, option, name]));
  });
}

function claimIn(value: unknown): string | undefined {
  if (typeof value === 'object' && value !== null) return Object.values(value).map(claimIn).find(Boolean);
  return typeof value === 'string' && LOOKS_LIKE_A_CLAIM.test(value) ? value : undefined;
}
