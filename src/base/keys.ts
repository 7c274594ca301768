import { type Path, quote } from './errors.ts';
import type { Issues } from './issues.ts';
import { isObject } from './json.ts';
import type { Steps } from './steps.ts';

/** The form under which two spellings are one key: `Patient ID` and `patient_id` both fold to `patientid`. */
export function fold(key: string): string {
  return key
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\p{M}\p{Nd}]/gu, '');
}

/** These match only exactly, which leaves `created_at` and `version` to the tenant. */
export const PRODUCT_KEYS: ReadonlySet<string> = new Set([
  '_version',
  '_createdAt',
  '_updatedAt',
  '_values',
  '__typename',
]);

/** Finds things by any of their spellings: exactly first, then by fold, unless two things share that fold. */
export class KeyTable<T> {
  readonly #names: string[] = [];
  readonly #exact = new Map<string, T>();
  readonly #folded = new Map<string, T | undefined>();

  constructor(entries: readonly T[], spellingsOf: (entry: T) => readonly string[]) {
    for (const entry of entries) this.#add(entry, spellingsOf(entry));
  }

  /** For entries whose number no limit bounds. */
  static *inSteps<T>(entries: readonly T[], spellingsOf: (entry: T) => readonly string[]): Steps<KeyTable<T>> {
    const table = new KeyTable<T>([], spellingsOf);
    for (const entry of entries) {
      table.#add(entry, spellingsOf(entry));
      yield;
    }
    return table;
  }

  static of<Name extends string>(names: readonly Name[]): KeyTable<Name> {
    return new KeyTable(names, (name) => [name]);
  }

  /** Each entry's first spelling. */
  get names(): readonly string[] {
    return this.#names;
  }

  get(key: string): T | undefined {
    return this.#exact.get(key) ?? (PRODUCT_KEYS.has(key) ? undefined : this.#folded.get(fold(key)));
  }

  /** Looks up a name that a caller gave, and reports it if it is unknown. */
  find(name: unknown, path: Path, issues: Issues, noun = 'field'): T | undefined {
    const entry = typeof name === 'string' ? this.get(name) : undefined;
    if (entry !== undefined) return entry;
    if (typeof name === 'string') issues.unknown(path, noun, name, this.names);
    else issues.add(path, 'type', `expected the name of the ${noun}, got ${quote(name)}.`);
    return undefined;
  }

  /** Pairs each value of `input` with its entry. Reports a key that is unknown, or given twice in two spellings. */
  match(input: unknown, path: Path, issues: Issues, noun = 'field'): Map<T, unknown> {
    const matched = new Map<T, unknown>();
    if (!isObject(input)) {
      issues.add(path, 'type', `expected an object, got ${quote(input)}.`);
      return matched;
    }
    const spelled = new Map<T, string>();
    for (const key of Object.keys(input)) {
      if (input[key] === undefined) continue;
      const entry = this.get(key);
      if (entry === undefined) {
        issues.unknown([...path, key], noun, key, this.names);
      } else if (spelled.has(entry)) {
        const both = `${quote(spelled.get(entry))} and ${quote(key)}`;
        issues.add([...path, key], 'duplicate', `${both} are two spellings of one ${noun}. Keep one.`);
      } else {
        spelled.set(entry, key);
        matched.set(entry, input[key]);
      }
    }
    return matched;
  }

  /** A first spelling wins over the same text as another entry's later one, whichever came first. */
  #add(entry: T, spellings: readonly string[]): void {
    const [name = ''] = spellings;
    this.#names.push(name);
    this.#exact.set(name, entry);
    for (const spelling of spellings) {
      if (!this.#exact.has(spelling)) this.#exact.set(spelling, entry);
      const folded = PRODUCT_KEYS.has(spelling) ? '' : fold(spelling);
      const isShared = this.#folded.has(folded) && this.#folded.get(folded) !== entry;
      if (folded) this.#folded.set(folded, isShared ? undefined : entry);
    }
  }
}
