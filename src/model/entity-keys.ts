import type { Path } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { KeyTable } from '../base/keys.ts';
import type { EntityNames } from './names.ts';

export interface NamedEntity {
  readonly declared: string;
  readonly names: EntityNames;
  readonly aliases: readonly EntityNames[];
  readonly renamedFrom: readonly string[];
}

/** Finds an entity by its singular, its plural or an earlier name. */
export class EntityKeys<E extends NamedEntity> {
  readonly #entities: readonly E[];
  readonly #positions: KeyTable<number>;

  /** It shares its table with `like`, if that has entities of the same names. */
  constructor(entities: readonly E[], like?: EntityKeys<NamedEntity>) {
    this.#entities = entities;
    this.#positions =
      like && haveSameNames(entities, like.#entities) ? like.#positions : positionsOf(entities.map(spellingsOf));
  }

  /** Each entity's type name. */
  get names(): readonly string[] {
    return this.#positions.names;
  }

  get(key: string): E | undefined {
    return this.#at(this.#positions.get(key));
  }

  /** As `KeyTable.find`. */
  find(name: unknown, path: Path, issues: Issues): E | undefined {
    return this.#at(this.#positions.find(name, path, issues, 'entity'));
  }

  /** As `KeyTable.match`. */
  match(input: unknown, path: Path, issues: Issues): [E, unknown][] {
    const matched = this.#positions.match(input, path, issues, 'entity');
    return [...matched].map(([position, value]) => [this.#entities[position] as E, value]);
  }

  #at(position: number | undefined): E | undefined {
    return position === undefined ? undefined : this.#entities[position];
  }
}

/** It holds no entity, since other models may share it. */
function positionsOf(spellings: readonly string[][]): KeyTable<number> {
  return new KeyTable([...spellings.keys()], (position) => spellings[position] ?? []);
}

function spellingsOf({ names, aliases, declared, renamedFrom }: NamedEntity): string[] {
  return [names, ...aliases]
    .flatMap(({ types, queries }) => [types.record, queries.list])
    .concat(declared, renamedFrom);
}

/** One object of `names` goes with one set of earlier names. */
function haveSameNames(some: readonly NamedEntity[], others: readonly NamedEntity[]): boolean {
  return (
    some.length === others.length &&
    some.every(({ names, declared }, at) => names === others[at]?.names && declared === others[at].declared)
  );
}
