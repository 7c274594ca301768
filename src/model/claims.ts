import { type Path, quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { isObject, type Json } from '../base/json.ts';

/** Marks the claims of an identity provider, which chooses their types itself. */
export const LOOSE: unique symbol = Symbol('loose');

/** What a caller's token says about them. */
export type Claims = Readonly<Record<string, unknown>> & { readonly [LOOSE]?: boolean };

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
    issues.add(
      at,
      'claim',
      `${quote(value)} is not read as a claim here. Write ${PREFIX}NAME, $now or $today, as a whole value.`,
    );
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

/**
 * What a field makes of one of these claims, if it fits. `read` gives undefined for a form that the field refuses.
 * Text is taken for a number in a request, but a token that has the wrong type was not meant for this field.
 */
export function fitClaim(
  claims: Claims,
  claim: unknown,
  read: (form: unknown) => Json | undefined,
): { readonly form: unknown; readonly value: Json } | undefined {
  if (claim === undefined || claim === null) return undefined;
  for (const form of claims[LOOSE] ? [claim, otherForm(claim)] : [claim]) {
    const value = read(form);
    if (value !== undefined && (typeof form !== 'string' || typeof value === 'string')) return { form, value };
  }
  return undefined;
}

/** `"7"` for `7`, and the reverse. `"07"` stays text, since it may be someone other than `"7"`. */
function otherForm(claim: unknown): unknown {
  if (Array.isArray(claim)) return claim.map(otherForm);
  if (Number.isSafeInteger(claim)) return String(claim);
  return typeof claim === 'string' && String(Number(claim)) === claim ? Number(claim) : claim;
}
