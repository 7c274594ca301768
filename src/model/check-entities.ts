import { quote } from '../base/errors.ts';
import { asList } from '../base/json.ts';
import { fold, KeyTable } from '../base/keys.ts';
import { limitMessage } from '../base/limits.ts';
import { FieldSet } from '../fields/field.ts';
import { summariesOf, uniqueKeysOf } from './capabilities.ts';
import type { CheckContext } from './check-context.ts';
import { checkFields, claimField, fieldKeys, type Owner } from './check-fields.ts';
import { checkIndexes } from './check-indexes.ts';
import { ModelError, type Place } from './faults.ts';
import type { Entity, Interface } from './model.ts';
import { NameRegistry } from './name-registry.ts';
import { type EntityNames, entityNames, pascalCase } from './names.ts';
import {
  type Definition,
  ENTITY_OPTIONS,
  INTERFACE_OPTIONS,
  type OptionsOf,
  readDefinitions,
  readOptions,
} from './options.ts';
import type { FieldDefinition } from './read-field.ts';

const SIZE_OF_AN_ENTITY = 5;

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

export interface CheckedEntity {
  readonly entity: Entity;
  readonly keys: NameRegistry;
}

/** `layers` holds the entities of each source, bases first. */
export function outlineEntities(layers: readonly (readonly Definition[])[], typeNames: NameRegistry): Outline[] {
  const gathered: { declared: string; parts: Part[]; place: Place }[] = [];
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
  const keys = new NameRegistry('name');
  const roots = new NameRegistry('root field');
  return gathered.flatMap(({ declared, parts, place }) => {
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

export function checkInterfaces(definitions: readonly Definition[], context: CheckContext): Map<Interface, string> {
  const interfaces = new Map<Interface, string>();
  for (const { declared, value, place } of definitions) {
    const options = readOptions(INTERFACE_OPTIONS, value, place);
    const name = options.apiName ?? pascalCase(declared);
    if (name) context.typeNames.claim([name], place);
    else place.fault(`${quote(declared)} has no letter or digit to make a name from. Give it an apiName.`);
    const members = readDefinitions(options.fields, place.at('fields'));
    const fields = new FieldSet(checkFields(members, { stem: name, keys: fieldKeys() }, context));
    interfaces.set({ name, description: options.description, fields }, declared);
  }
  return interfaces;
}

export function checkEntity(
  outline: Outline,
  interfaceKeys: KeyTable<Interface>,
  context: CheckContext,
): CheckedEntity {
  const { parts, place, ...names } = outline;
  const owner: Owner = { stem: outline.name, keys: fieldKeys() };
  const interfaces = new Set(
    parts.flatMap(({ options, place }) =>
      asList(options.implements ?? []).flatMap(
        (name) => place.check((issues) => interfaceKeys.find(name, ['implements'], issues, 'interface')) ?? [],
      ),
    ),
  );
  const inherited = [...interfaces]
    .flatMap((each) => each.fields.all)
    .filter((field) =>
      claimField(field, owner, context.places.get(field) ?? place, fold(field.declared) !== fold(field.name)),
    );
  context.grow(SIZE_OF_AN_ENTITY + new FieldSet(inherited).paths().length);
  const { definitions, ownFields } = gatherFields(outline, context);
  checkFieldCount(definitions.length, outline, context);
  const fields = new FieldSet([...inherited, ...checkFields(definitions, owner, context)]);
  checkFieldCount(fields.paths().length, outline, context);
  const declaredIndexes = parts.flatMap(({ options, place }) =>
    options.indexes === undefined ? [] : [{ value: options.indexes, place: place.at('indexes') }],
  );
  const entity: Entity = {
    ...names,
    fields,
    ownFields,
    interfaces: [...interfaces],
    indexes: checkIndexes(fields, declaredIndexes, place, context),
    inverses: [],
    grants: { read: { fields }, create: { fields }, update: { fields }, delete: { fields } },
  };
  checkFlatNames(entity, place);
  return { entity, keys: owner.keys };
}

/**
 * A field that the tenant had before its base did is no repeat but a clash, since each may mean another thing by it.
 * `current` only ever adds that fault, so a model that was accepted opens the same without it.
 */
function gatherFields(
  { name, parts }: Outline,
  { current }: CheckContext,
): { definitions: FieldDefinition[]; ownFields: Set<string> } {
  const wereOwn = current?.entityKeys.get(name)?.ownFields;
  const gathered = new Map<string, Definition & { repeats: Definition[] }>();
  const ownFields = new Set<string>();
  for (const { options, place, isOwn } of parts) {
    for (const definition of readDefinitions(options.fields, place.at('fields'))) {
      const { declared } = definition;
      const first = gathered.get(declared);
      if (!first) {
        gathered.set(declared, { ...definition, repeats: [] });
        if (isOwn) ownFields.add(declared);
      } else if (isOwn && wereOwn?.has(declared)) {
        const fix = 'Rename this, or take it out to hand its values to that field.';
        definition.place.fault(`the name ${quote(declared)} is also taken by ${first.place}. ${fix}`);
      } else first.repeats.push(definition);
    }
  }
  return { definitions: [...gathered.values()], ownFields };
}

function checkFieldCount(count: number, { name }: Outline, { limits }: CheckContext): void {
  if (count <= limits.FIELDS) return;
  const message = limitMessage(limits, 'FIELDS', `${name} has too many fields`);
  throw new ModelError([{ label: 'model', path: [], message }], 'LIMIT_EXCEEDED');
}

/** Only an `apiName` with an underscore can collide with a joined name such as `address_city`. */
function checkFlatNames(entity: Entity, place: Place): void {
  for (const named of [summariesOf(entity), uniqueKeysOf(entity)]) {
    const seen = new Set<string>();
    for (const { name } of named) {
      if (seen.has(name)) place.fault(`${quote(name)} names both a field and a combination. Choose another apiName.`);
      seen.add(name);
    }
  }
}
