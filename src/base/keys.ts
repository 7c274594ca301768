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
  readonly #names: string[] = [];
  readonly #entries: T[] = [];
  /** The spellings that are not the first of their entry. */
  readonly #others: (readonly [spelling: string, entry: T])[] = [];
  /** A table of few entries has none until it is asked for something other than a first spelling. */
  #index: SpellingIndex<T> | undefined;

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
    const position = this.#index ? -1 : this.#names.lastIndexOf(key);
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

  #add(entry: T, spellings: readonly string[]): void {
    const [name = ''] = spellings;
    const index = this.#names.length < FEW ? undefined : this.#indexed();
    this.#names.push(name);
    if (index) index.add(name, entry, true);
    else this.#entries.push(entry);
    for (const spelling of spellings) {
      if (spelling === name) continue;
      if (index) index.add(spelling, entry, false);
      else this.#others.push([spelling, entry]);
    }
  }

  #indexed(): SpellingIndex<T> {
    if (this.#index) return this.#index;
    const index = new SpellingIndex<T>();
    for (const [position, entry] of this.#entries.splice(0).entries())
      index.add(this.#names[position] ?? '', entry, true);
    for (const [spelling, entry] of this.#others.splice(0)) index.add(spelling, entry, false);
    this.#index = index;
    return index;
  }
}

class SpellingIndex<T> {
  readonly #exact = new Map<string, T>();
  readonly #folded = new Map<string, T | undefined>();

  get(key: string): T | undefined {
    return this.#exact.get(key) ?? (PRODUCT_KEYS.has(key) ? undefined : this.#folded.get(fold(key)));
  }

  /** A first spelling wins over the same text as another entry's later one, whichever came first. */
  add(spelling: string, entry: T, isFirst: boolean): void {
    if (isFirst || !this.#exact.has(spelling)) this.#exact.set(spelling, entry);
    const folded = PRODUCT_KEYS.has(spelling) ? '' : fold(spelling);
    const isShared = this.#folded.has(folded) && this.#folded.get(folded) !== entry;
    if (folded) this.#folded.set(folded, isShared ? undefined : entry);
  }
}
