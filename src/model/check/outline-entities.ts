import { asList } from '../../base/json.ts';
import { KeyTable } from '../../base/keys.ts';
import type { Steps } from '../../base/steps.ts';
import type { Place } from '../faults.ts';
import type { Entity } from '../model.ts';
import { type EntityNames, entityNames, pascalCase } from '../names.ts';
import { type Definition, ENTITY_OPTIONS, type OptionsOf, readOptions } from '../options.ts';
import { hasPrefix } from '../prefix.ts';
import type { Ledger, PartKind } from './ledger.ts';
import { NameRegistry } from './name-registry.ts';

interface Part {
  readonly options: OptionsOf<typeof ENTITY_OPTIONS>;
  readonly place: Place;
  /** It is the tenant's, and not a base's. */
  readonly isOwn: boolean;
}

type Naming = Pick<Entity, 'name' | 'names' | 'aliases' | 'renamedFrom'>;

const NAMING: PartKind<Naming | undefined> = { name: 'naming' };

/** An entity with its names settled, and its fields still to check: references need every name first. */
export interface Outline extends Naming, Pick<Entity, 'declared' | 'isOwn' | 'label' | 'meta' | 'description'> {
  /** What the bases say of it, then what the tenant adds. */
  readonly parts: readonly Part[];
  readonly place: Place;
}

/** The entities of each source, bases first. */
type Layers = readonly (readonly Definition[])[];

type Gathered = Pick<Outline, 'declared' | 'place'> & { parts: Part[] };

function gatherParts(layers: Layers, prefix: string | undefined): Gathered[] {
  const gathered: Gathered[] = [];
  for (const definitions of layers) {
    const inherited = new KeyTable([...gathered], (entity) => [entity.declared]);
    const extended = new Set<unknown>();
    for (const { declared, value, place } of definitions) {
      const part = { options: readOptions(ENTITY_OPTIONS, value, place), place, isOwn: definitions === layers.at(-1) };
      const base = inherited.get(declared);
      const isSame =
        base && (base.declared === declared || !hasPrefix(declared, prefix) || hasPrefix(base.declared, prefix));
      if (isSame && !extended.has(base)) base.parts.push(part);
      else gathered.push({ declared, parts: [part], place });
      if (isSame) extended.add(base);
    }
  }
  return gathered;
}

export function* outlineEntities(layers: Layers, ledger: Ledger, prefix: string | undefined): Steps<Outline[]> {
  const keys = new NameRegistry('name', [], prefix);
  const roots = new NameRegistry('root field');
  const outlines: Outline[] = [];
  for (const { declared, parts, place } of gatherParts(layers, prefix)) {
    const options: Part['options'] = Object.assign({}, ...parts.map((part) => part.options));
    const key = JSON.stringify([declared, options.apiName, options.plural, options.renamedFrom]);
    const naming = yield* ledger.once(NAMING, key, place, function* () {
      yield;
      return namingOf(declared, options);
    });
    if (!naming) {
      place.fault('one of its names has no letter or digit to make a GraphQL name from. Give it an apiName.');
      continue;
    }
    const { name, names, aliases, renamedFrom } = naming;
    const fix = 'Rename one, or give it an apiName or a plural.';
    // After a clash the entity stays in the model, so that references to it do not each add a fault.
    if (keys.claimKeys([declared, name, ...renamedFrom], place, options.apiName !== undefined)) {
      if (ledger.claimTypes(Object.values(names.types), place))
        [names, ...aliases].every((each) => roots.claim(rootsOf(each), place, fix));
    }
    const isOwn = parts.every((part) => part.isOwn);
    const { label, meta, description } = options;
    outlines.push({ name, declared, names, aliases, renamedFrom, isOwn, label, meta, description, parts, place });
  }
  return outlines;
}

function namingOf(declared: string, options: Part['options']): Naming | undefined {
  const name = options.apiName ?? pascalCase(declared);
  const renamedFrom = asList(options.renamedFrom ?? []);
  const plural = options.plural === undefined ? undefined : pascalCase(options.plural);
  if (!name || plural === '' || !renamedFrom.every(pascalCase)) return undefined;
  const earlier = [...new Set(renamedFrom.map(pascalCase))].filter((old) => old !== name);
  return { name, names: entityNames(name, plural), aliases: earlier.map((old) => entityNames(old)), renamedFrom };
}

function rootsOf({ queries, mutations, subscriptions }: EntityNames): string[] {
  return [...Object.values(queries), ...Object.values(mutations), ...Object.values(subscriptions)];
}
