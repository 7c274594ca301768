import { camelCase, pascalCase } from './names.ts';

/** Whether a name, in any spelling, is the prefix and then a new word: `customScore` is, and `customer` is not. */
export function hasPrefix(name: string, prefix: string | undefined): boolean {
  if (prefix === undefined) return false;
  if (name.startsWith(prefix) && /[A-Z]/.test(name.charAt(prefix.length))) return true;
  const words = camelCase(name);
  return words.startsWith(prefix) && /^[^a-z]/.test(words.slice(prefix.length));
}

/** `Close date` is `customCloseDate`. */
export function withPrefix(name: string, prefix: string): string {
  return camelCase(prefix + pascalCase(name).replace(/^_/, ''));
}
