import type { Steps } from '../../base/steps.ts';
import type { Place } from '../faults.ts';
import { BUILT_IN_TYPES } from '../names.ts';
import { NameRegistry } from './name-registry.ts';

/** Tells one kind of part from the others, and carries the type of its result. */
export interface PartKind<Result> {
  readonly name: string;
  readonly result?: Result;
}

/** The result of checking one part of a model, with what that took from the model as a whole. */
interface Part<T> {
  readonly result: T;
  /** One by one, since a sum of fractions depends on its order. */
  readonly sizes: readonly number[];
  readonly typeNames: readonly string[];
}

export type Parts = Map<PartKind<unknown>, Map<string, Part<unknown>>>;

/** What the parts of one model share: its size and its type names. It can take a part over from another model's check. */
export class Ledger {
  readonly parts: Parts = new Map();
  /** In the units of `Model.size`. */
  size = 0;
  /** The share of `size` that was taken over. */
  sharedSize = 0;
  readonly #known: Parts | undefined;
  readonly #checkSize: (size: number) => void;
  readonly #registry = new NameRegistry('type name', BUILT_IN_TYPES);
  readonly #sizes: number[] = [];
  readonly #typeNames: string[] = [];

  /** `checkSize` stops the check by throwing. */
  constructor(checkSize: (size: number) => void, known?: Parts) {
    this.#checkSize = checkSize;
    this.#known = known;
  }

  grow(size: number): void {
    this.#sizes.push(size);
    this.size += size;
    this.#checkSize(this.size);
  }

  /** False after a clash. */
  claimTypes(names: readonly string[], place: Place): boolean {
    for (const name of names) this.#typeNames.push(name);
    return this.#registry.claim(names, place);
  }

  /**
   * Runs `check`, unless the other model had a part with this key. The key must hold all that the result depends on and
   * that a tenant can change. A part that the tenant has a say in has none.
   */
  *once<T>(kind: PartKind<T>, key: string | undefined, place: Place, check: () => Steps<T>): Steps<T> {
    if (key === undefined) return yield* check();
    const known = this.#known?.get(kind)?.get(key) as Part<T> | undefined;
    if (known) return this.#takeOver(known, place);
    const [sizes, typeNames] = [this.#sizes.length, this.#typeNames.length];
    const result = yield* check();
    const part = { result, sizes: this.#sizes.slice(sizes), typeNames: this.#typeNames.slice(typeNames) };
    this.parts.set(kind, (this.parts.get(kind) ?? new Map()).set(key, part));
    return result;
  }

  #takeOver<T>({ result, sizes, typeNames }: Part<T>, place: Place): T {
    for (const size of sizes) {
      this.grow(size);
      this.sharedSize += size;
    }
    if (typeNames.length) this.claimTypes(typeNames, place);
    return result;
  }
}
