import { type Path, quote } from './errors.ts';
import type { Issues } from './issues.ts';
import { isObject } from './json.ts';
import type { Steps } from './steps.ts';

const PLAIN = /^[A-Za-z\d]*$/;
/** A list this short is as quick to search as a map, and far smaller. A replica holds many for each of its tenants. */
export const FEW = 32;

/** The form under which two spellings are one key: `Patient ID` and `patient_id` both fold to `patientid`. */
export function fold(key: string): string {
  if (PLAIN.test(key)) return key.toLowerCase();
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
  /** Each entry's first spelling. */
  readonly names: readonly string[];
  readonly #entries: readonly T[];
  readonly #spellingsOf: (entry: T) => readonly string[];
  /** A table of few entries has none until it is asked for something other than a first spelling. */
  #index: SpellingIndex<T> | undefined;

  /** It keeps both arguments. */
  constructor(entries: readonly T[], spellingsOf: (entry: T) => readonly string[], index?: SpellingIndex<T>) {
    this.names = entries.map((entry) => spellingsOf(entry)[0] ?? '');
    this.#entries = entries;
    this.#spellingsOf = spellingsOf;
    this.#index = index;
    if (entries.length > FEW) this.#indexed();
  }

  /** For entries whose number no limit bounds. */
  static *inSteps<T>(entries: readonly T[], spellingsOf: (entry: T) => readonly string[]): Steps<KeyTable<T>> {
    const index = new SpellingIndex<T>();
    for (const entry of entries) {
      index.add(entry, spellingsOf(entry));
      yield;
    }
    return new KeyTable(entries, spellingsOf, index);
  }

  static of<Name extends string>(names: readonly Name[]): KeyTable<Name> {
    return new KeyTable(names, (name) => [name]);
  }

  get(key: string): T | undefined {
    const position = this.#index ? -1 : this.names.lastIndexOf(key);
    return position < 0 ? this.#indexed().get(key) : this.#entries[position];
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

  #indexed(): SpellingIndex<T> {
    if (this.#index) return this.#index;
    this.#index = new SpellingIndex();
    for (const entry of this.#entries) this.#index.add(entry, this.#spellingsOf(entry));
    return this.#index;
  }
}

class SpellingIndex<T> {
  readonly #exact = new Map<string, T>();
  readonly #folded = new Map<string, T | undefined>();

  get(key: string): T | undefined {
    return this.#exact.get(key) ?? (PRODUCT_KEYS.has(key) ? undefined : this.#folded.get(fold(key)));
  }

  /** A first spelling wins over the same text as another entry's later one, whichever came first. */
  add(entry: T, spellings: readonly string[]): void {
    this.#exact.set(spellings[0] ?? '', entry);
    for (const spelling of spellings) {
      if (!this.#exact.has(spelling)) this.#exact.set(spelling, entry);
      const folded = PRODUCT_KEYS.has(spelling) ? '' : fold(spelling);
      const isShared = this.#folded.has(folded) && this.#folded.get(folded) !== entry;
      if (folded) this.#folded.set(folded, isShared ? undefined : entry);
    }
  }
}
