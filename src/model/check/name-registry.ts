import { quote } from '../../base/errors.ts';
import { fold } from '../../base/keys.ts';
import type { Place } from '../faults.ts';
import { hasPrefix } from '../prefix.ts';

/** The names of one scope, such as a type's fields or a schema's types. A clash names both owners. */
export class NameRegistry {
  readonly #noun: string;
  readonly #prefix: string | undefined;
  readonly #exact = new Map<string, Place | undefined>();
  readonly #folded = new Map<string, { place: Place; spelling: string; isChosen: boolean }>();

  /** A name with the `prefix` is never a spelling of one without: a base may add `customer` beside `customEr`. */
  constructor(noun: string, reserved: readonly string[] = [], prefix?: string) {
    this.#noun = noun;
    this.#prefix = prefix;
    for (const name of reserved) this.#exact.set(name, undefined);
  }

  /** One that can take more names and leave this as it is. */
  copy(): NameRegistry {
    const copy = new NameRegistry(this.#noun, [], this.#prefix);
    for (const [name, place] of this.#exact) copy.#exact.set(name, place);
    for (const [folded, owner] of this.#folded) copy.#folded.set(folded, owner);
    return copy;
  }

  has(name: string): boolean {
    return this.#exact.has(name) || this.#folded.has(fold(name));
  }

  /** Takes names exactly as they are spelled. False after a clash, of which only the first is reported. */
  claim(names: readonly string[], place: Place, fix = 'Rename one, or give it an apiName.'): boolean {
    for (const name of names) {
      if (!this.#exact.has(name)) continue;
      const owner = this.#exact.get(name);
      if (owner) place.clash(`the ${this.#noun} ${quote(name)} is also taken by ${owner}. ${fix}`);
      else place.fault(`the ${this.#noun} ${quote(name)} is tenantql's own. Rename this, or give it an apiName.`);
      return false;
    }
    for (const name of names) this.#exact.set(name, place);
    return true;
  }

  /** Takes keys, which also clash by fold unless an `apiName` was chosen to tell them apart. A fault quotes the first. */
  claimKeys(spellings: readonly string[], place: Place, isChosen = false): boolean {
    for (const spelling of spellings) {
      const other = this.#folded.get(fold(spelling));
      if (!other || other.spelling === spelling || other.isChosen || isChosen) continue;
      if (hasPrefix(spelling, this.#prefix) !== hasPrefix(other.spelling, this.#prefix)) continue;
      const both = `${quote(spelling)} and ${quote(other.spelling)} of ${other.place}`;
      place.clash(`${both} are two spellings of one key. Keep one, or tell them apart with apiName.`);
      return false;
    }
    if (!this.claim(spellings, place)) return false;
    for (const spelling of spellings.toReversed()) {
      if (fold(spelling)) this.#folded.set(fold(spelling), { place, spelling, isChosen });
    }
    return true;
  }
}
