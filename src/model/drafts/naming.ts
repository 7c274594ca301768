import { type Path, quote } from '../../base/errors.ts';
import type { Issues } from '../../base/issues.ts';
import { asList } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { camelCase, pascalCase } from '../names.ts';
import { LONGEST_NAME } from '../options.ts';
import { hasPrefix, withPrefix } from '../prefix.ts';
import { DraftEntity, type DraftField, type DraftPart } from './draft-parts.ts';

// Each adds to the schema, and a person may rename a field any number of times.
const EARLIER_NAMES_KEPT = 5;
// A label has the whole name.
const LONGEST_MADE_NAME = 60;

/** Turns the names that people give into those of a model. */
export class Naming {
  readonly #prefix: string | undefined;
  readonly #issues: Issues;

  constructor(prefix: string | undefined, issues: Issues) {
    this.#prefix = prefix;
    this.#issues = issues;
  }

  declare(name: string, isEntity: boolean): string {
    const prefix = this.#prefix;
    if (prefix === undefined || name.length > LONGEST_NAME || hasPrefix(name, prefix)) return name;
    return (isEntity ? pascalCase : camelCase)(withPrefix(name, prefix)).slice(0, LONGEST_MADE_NAME);
  }

  /** Gives a part its name, and takes that from any of `others` that had it before. False if it cannot have it. */
  give(part: DraftPart, name: string, others: readonly DraftPart[], at: Path): boolean {
    if (name.length > LONGEST_NAME || !name.isWellFormed() || !pascalCase(name)) {
      this.#issues.add(at, 'name', `expected a name of at most ${LONGEST_NAME} characters, with a letter or a digit.`);
      return false;
    }
    const rivals = others.filter((other) => other !== part && !other.isRemoved);
    const byKey = new Map(rivals.map((other) => [fold(other.declared), other]));
    const stem = this.declare(name, part instanceof DraftEntity);
    let [declared, twin] = [stem, byKey.get(fold(stem))];
    // `Growth $` and `Growth %` are two names, and so are two words that sound alike in Latin letters.
    for (let count = 2; twin && stem !== name && isCalledOtherwise(twin, name); count++)
      [declared, twin] = [stem + count, byKey.get(fold(stem + count))];
    if (twin) {
      this.#issues.add(at, 'name', twin.isHidden ? NAME_IN_USE : `there is a ${quote(twin.declared)} already.`);
      return false;
    }
    const keys = [fold(declared), fold(camelCase(declared))];
    for (const other of [part, ...rivals])
      if (other.isOwn && other.spellings.length) forget(other, (old) => keys.includes(fold(String(old))));
    part.declared = declared;
    if (this.#prefix !== undefined) part.set('label', declared === name ? null : name);
    return true;
  }

  /** Its old name keeps working, as `renamedFrom` has it. */
  rename(part: DraftEntity | DraftField, name: string, others: readonly DraftPart[], at: Path): void {
    const { declared } = part;
    const old = part.get('apiName') ?? declared;
    if (!this.give(part, name, others, at) || part.declared === declared) return;
    const isKnown = part.was && (part.was.declared === declared || part.spellings.includes(declared));
    const earlier = [
      ...asList(part.get('renamedFrom') ?? []),
      ...(isKnown && fold(String(old)) !== fold(part.declared) ? [old] : []),
    ];
    part.set('renamedFrom', earlier.length ? earlier.slice(-EARLIER_NAMES_KEPT) : null);
    part.set('apiName', null);
    part.set('plural', null);
  }
}

/** It does not say by what, which may be hidden. */
export const NAME_IN_USE = 'this name cannot be used. Choose another.';

function isCalledOtherwise(part: DraftPart, name: string): boolean {
  const plain = (text: unknown): string =>
    String(text)
      .normalize('NFKC')
      .toLowerCase()
      .replaceAll(/[\s_-]/g, '');
  return part.get('label') !== undefined && plain(part.get('label')) !== plain(name);
}

function forget(part: DraftPart, isMeant: (name: unknown) => boolean): void {
  const earlier = asList(part.get('renamedFrom') ?? []);
  if (!earlier.some((name) => isMeant(name))) return;
  const left = earlier.filter((name) => !isMeant(name));
  part.set('renamedFrom', left.length ? left : null);
}
