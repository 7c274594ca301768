import { fold } from '../../base/keys.ts';
import { withPrefix } from '../prefix.ts';
import type { DraftPart } from './draft-parts.ts';

/** Finds parts of a draft by what a model or a person calls them. It knows them as they were when it was made. */
export class PartKeys<Part extends DraftPart> {
  readonly names: readonly string[];
  readonly #exact = new Map<string, Part>();
  /** In these two, a key that several parts share leads to none. */
  readonly #labelled = new Map<unknown, Part | undefined>();
  readonly #folded = new Map<unknown, Part | undefined>();
  readonly #prefix: string | undefined;

  constructor(parts: readonly Part[], prefix?: string) {
    this.names = parts.map(({ declared }) => declared);
    this.#prefix = prefix;
    for (const part of parts) for (const spelling of part.spellings) this.#exact.set(spelling, part);
    for (const part of parts) {
      this.#exact.set(part.declared, part);
      if (part.isOwn) add(this.#labelled, part.get('label'), part);
      for (const spelling of [part.declared, ...part.spellings]) add(this.#folded, fold(spelling) || undefined, part);
    }
  }

  /** An own part also answers to the name that it was added under. */
  get(name: string): Part | undefined {
    const part = this.#exact.get(name) ?? this.#labelled.get(name) ?? this.#folded.get(fold(name));
    if (part || this.#prefix === undefined) return part;
    // The first is quick, and the second is for other scripts.
    return this.#folded.get(this.#prefix + fold(name)) ?? this.#folded.get(fold(withPrefix(name, this.#prefix)));
  }
}

function add<Part>(map: Map<unknown, Part | undefined>, key: unknown, part: Part): void {
  if (key !== undefined) map.set(key, map.has(key) && map.get(key) !== part ? undefined : part);
}
