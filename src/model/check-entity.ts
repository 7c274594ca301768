import { quote } from '../base/errors.ts';
import { asList } from '../base/json.ts';
import { fold, type KeyTable } from '../base/keys.ts';
import { limitMessage } from '../base/limits.ts';
import type { Steps } from '../base/steps.ts';
import { FieldSet } from '../fields/field.ts';
import { summariesOf, uniqueKeysOf } from './capabilities.ts';
import type { CheckContext } from './check-context.ts';
import { checkFields, claimField, fieldKeys, type Owner } from './check-fields.ts';
import { checkIndexes } from './check-indexes.ts';
import { ModelError, type Place } from './faults.ts';
import type { PartKind } from './ledger.ts';
import type { Entity, Interface } from './model.ts';
import type { NameRegistry } from './name-registry.ts';
import { type Definition, readDefinitionsUpTo } from './options.ts';
import type { Outline } from './outline-entities.ts';
import type { FieldDefinition } from './read-field.ts';

export const SIZE_OF_AN_ENTITY = 5;

export interface CheckedEntity {
  readonly entity: Entity;
  readonly keys: NameRegistry;
}

const ENTITY: PartKind<CheckedEntity> = { name: 'entity' };

export function* checkEntity(
  outline: Outline,
  interfaceKeys: KeyTable<Interface>,
  context: CheckContext,
): Steps<CheckedEntity> {
  const { declared, parts, place } = outline;
  const interfaces = new Set(
    parts.flatMap(({ options, place }) =>
      asList(options.implements ?? []).flatMap(
        (name) => place.check((issues) => interfaceKeys.find(name, ['implements'], issues, 'interface')) ?? [],
      ),
    ),
  );
  const isExtended = parts.some(({ isOwn }) => isOwn);
  const key = isExtended ? undefined : [...[...interfaces].map(({ name }) => name), ':', declared].join(' ');
  return yield* context.ledger.once(ENTITY, key, place, () => buildEntity(outline, [...interfaces], context));
}

function* buildEntity(outline: Outline, interfaces: readonly Interface[], context: CheckContext): Steps<CheckedEntity> {
  const { parts, place, ...names } = outline;
  const owner: Owner = { stem: outline.name, keys: fieldKeys() };
  const inherited = interfaces
    .flatMap((each) => each.fields.all)
    .filter((field) =>
      claimField(field, owner, context.places.get(field) ?? place, fold(field.declared) !== fold(field.name)),
    );
  context.ledger.grow(SIZE_OF_AN_ENTITY + new FieldSet(inherited).paths().length);
  const { definitions, ownFields } = gatherFields(outline, context);
  checkFieldCount(definitions.length, outline, context);
  const fields = new FieldSet([...inherited, ...(yield* checkFields(definitions, owner, context))]);
  checkFieldCount(fields.paths().length, outline, context);
  const declaredIndexes = parts.flatMap(({ options, place }) =>
    options.indexes === undefined ? [] : [{ value: options.indexes, place: place.at('indexes') }],
  );
  const everything = { fields };
  const entity: Entity = {
    fields,
    ownFields,
    interfaces,
    indexes: yield* checkIndexes(fields, declaredIndexes, place, context),
    inverses: [],
    grants: { read: everything, create: everything, update: everything, delete: everything },
    // Last, or each entity would get a hidden class of its own.
    ...names,
  };
  checkFlatNames(entity, place);
  return { entity, keys: owner.keys };
}

/**
 * A field that the tenant had before its base did is no repeat but a clash, since each may mean another thing by it.
 * `ownSoFar` only ever adds that fault, so a model that was accepted opens the same without it.
 */
function gatherFields(
  { name, declared: entity, parts }: Outline,
  { ownSoFar, limits }: CheckContext,
): { definitions: FieldDefinition[]; ownFields: Set<string> } {
  const wereOwn = ownSoFar.get(name);
  const gathered = new Map<string, Definition & { repeats: Definition[]; key?: string }>();
  const ownFields = new Set<string>();
  for (const { options, place, isOwn } of parts) {
    for (const definition of readDefinitionsUpTo(limits.FIELDS, options.fields, place.at('fields'))) {
      const { declared } = definition;
      const first = gathered.get(declared);
      if (!first) {
        const key = isOwn ? undefined : `${name} ${entity.length} ${entity}${declared}`;
        gathered.set(declared, { ...definition, repeats: [], key });
        if (isOwn) ownFields.add(declared);
      } else if (isOwn && wereOwn?.has(declared)) {
        const fix = 'Rename this, or take it out to hand its values to that field.';
        definition.place.fault(`the name ${quote(declared)} is also taken by ${first.place}. ${fix}`);
      } else {
        first.repeats.push(definition);
        if (isOwn) first.key = undefined;
      }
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
