import { type Path, quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { isObject } from '../base/json.ts';

/** What a caller's token says about them. */
export type Claims = Readonly<Record<string, unknown>>;

const PREFIX = '$claims.';

/** `ward` for the text `$claims.ward`. Undefined for anything that is not a claim. */
export function claimPath(value: unknown): string | undefined {
  return (typeof value === 'string' && value.startsWith(PREFIX) && value.slice(PREFIX.length)) || undefined;
}

/** Checks a value of a rule or a `set` that is not a claim. A mistyped claim, taken as text, would widen a `neq`. */
export function checkLiteral(value: unknown, at: Path, issues: Issues): void {
  if (typeof value === 'object' && value !== null) {
    for (const member of Object.values(value)) checkLiteral(member, at, issues);
  } else if (typeof value === 'string' && /^\$[a-z]/i.test(value)) {
    issues.add(at, 'claim', `${quote(value)} is not read as a claim here. Write ${PREFIX}NAME, as a whole value.`);
  }
}

/** A claim's name may hold dots, as `https://example.com/ward` does, so each way to split the path is tried. */
export function findClaim(claims: unknown, path: string): unknown {
  if (!isObject(claims)) return undefined;
  if (Object.hasOwn(claims, path)) return claims[path] ?? undefined;
  return Object.keys(claims)
    .filter((name) => path.startsWith(`${name}.`))
    .map((name) => findClaim(claims[name], path.slice(name.length + 1)))
    .find((claim) => claim !== undefined);
}
