import { isObject } from '../base/json.ts';

/** What a caller's token says about them. */
export type Claims = Readonly<Record<string, unknown>>;

const PREFIX = '$claims.';

/** `ward` for the text `$claims.ward`. Undefined for anything that is not a claim. */
export function claimPath(value: unknown): string | undefined {
  return typeof value === 'string' && value.startsWith(PREFIX) ? value.slice(PREFIX.length) : undefined;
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
