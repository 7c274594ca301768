import { asList } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import type { Place } from './faults.ts';
import type { Entity } from './model.ts';
import { NameRegistry } from './name-registry.ts';
import { type EntityNames, entityNames, pascalCase } from './names.ts';
import { type Definition, ENTITY_OPTIONS, type OptionsOf, readOptions } from './options.ts';

interface Part {
  readonly options: OptionsOf<typeof ENTITY_OPTIONS>;
  readonly place: Place;
  /** It is the tenant's, and not a base's. */
  readonly isOwn: boolean;
}

/** An entity with its names settled, and its fields still to check: references need every name first. */
export interface Outline
  extends Pick<Entity, 'name' | 'declared' | 'names' | 'aliases' | 'renamedFrom' | 'description'> {
  /** What the bases say of it, then what the tenant adds. */
  readonly parts: readonly Part[];
  readonly place: Place;
}

/** The entities of each source, bases first. */
type Layers = readonly (readonly Definition[])[];

type Gathered = Pick<Outline, 'declared' | 'place'> & { parts: Part[] };

function gatherParts(layers: Layers): Gathered[] {
  const gathered: Gathered[] = [];
  for (const definitions of layers) {
    const inherited = new KeyTable([...gathered], (entity) => [entity.declared]);
    const extended = new Set<unknown>();
    for (const { declared, value, place } of definitions) {
      const part = { options: readOptions(ENTITY_OPTIONS, value, place), place, isOwn: definitions === layers.at(-1) };
      const base = inherited.get(declared);
      if (base && !extended.has(base)) base.parts.push(part);
      else gathered.push({ declared, parts: [part], place });
      extended.add(base);
    }
  }
  return gathered;
}

export function outlineEntities(layers: Layers, typeNames: NameRegistry): Outline[] {
  const keys = new NameRegistry('name');
  const roots = new NameRegistry('root field');
  return gatherParts(layers).flatMap(({ declared, parts, place }) => {
    const options: Part['options'] = Object.assign({}, ...parts.map((part) => part.options));
    const name = options.apiName ?? pascalCase(declared);
    const earlier = asList(options.renamedFrom ?? []);
    const plural = options.plural === undefined ? undefined : pascalCase(options.plural);
    if (!name || plural === '' || !earlier.every(pascalCase)) {
      place.fault('one of its names has no letter or digit to make a GraphQL name from. Give it an apiName.');
      return [];
    }
    const names = entityNames(name, plural);
    const aliases = [...new Set(earlier.map(pascalCase))].filter((old) => old !== name).map((old) => entityNames(old));
    const fix = 'Rename one, or give it an apiName or a plural.';
    // After a clash the entity stays in the model, so that references to it do not each add a fault.
    if (keys.claimKeys([declared, name, ...earlier], place, options.apiName !== undefined)) {
      const all = [names, ...aliases];
      if (typeNames.claim(Object.values(names.types), place))
        all.every((each) => roots.claim(rootsOf(each), place, fix));
    }
    return [{ name, declared, names, aliases, renamedFrom: earlier, description: options.description, parts, place }];
  });
}

function rootsOf({ queries, mutations, subscriptions }: EntityNames): string[] {
  return [queries, mutations, subscriptions].flatMap(Object.values);
}
