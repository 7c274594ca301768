import { quote } from '../../base/errors.ts';
import { asList } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { limitMessage } from '../../base/limits.ts';
import type { Steps } from '../../base/steps.ts';
import { FieldSet, isSortable } from '../../fields/field.ts';
import { summariesOf, uniqueKeysOf } from '../capabilities.ts';
import { ModelError, type Place } from '../faults.ts';
import type { Entity, Interface } from '../model.ts';
import type { CheckContext } from './check-context.ts';
import { checkIndexes } from './check-indexes.ts';
import type { Interfaces } from './check-interfaces.ts';
import { checkFields, claimField, fieldKeys, type Owner, sizeOfMeta } from './fields/check-fields.ts';
import { type GatheredField, gatherFields } from './fields/gather-fields.ts';
import { inheritFields } from './fields/inherit-fields.ts';
import type { PartKind } from './ledger.ts';
import type { NameRegistry } from './name-registry.ts';
import type { Outline } from './outline-entities.ts';

export const SIZE_OF_AN_ENTITY = 5;

export interface CheckedEntity {
  readonly entity: Entity;
  readonly keys: NameRegistry;
}

const ENTITY: PartKind<CheckedEntity> = { name: 'entity' };

export function* checkEntity(outline: Outline, known: Interfaces, context: CheckContext): Steps<CheckedEntity> {
  const { declared, parts, place } = outline;
  /** For each, whether its fields are the tenant's doing. */
  const interfaces = new Map<Interface, boolean>();
  for (const part of parts) {
    for (const name of asList(part.options.implements ?? [])) {
      const found = part.place.check((issues) => known.keys.find(name, ['implements'], issues, 'interface'));
      if (found && !interfaces.has(found))
        interfaces.set(found, known.outlines.get(found)?.isOwn || (part.isOwn && !outline.isOwn));
    }
  }
  const all = [...interfaces.keys()];
  const isTouched = parts.some(({ isOwn }) => isOwn) || all.some((each) => !known.outlines.get(each)?.key);
  const key = isTouched ? undefined : [...all.map(({ name }) => name), ':', declared].join(' ');
  return yield* context.ledger.once(ENTITY, key, place, () => buildEntity(outline, interfaces, context));
}

function* buildEntity(
  outline: Outline,
  implemented: ReadonlyMap<Interface, boolean>,
  context: CheckContext,
): Steps<CheckedEntity> {
  const { parts, place, ...names } = outline;
  const owner: Owner = { stem: outline.name, keys: fieldKeys(context) };
  const lists = parts.map(({ options, place, isOwn }) => ({ value: options.fields, place: place.at('fields'), isOwn }));
  const gathered = gatherFields(lists, context.limits.FIELDS, context.ownSoFar.get(outline.name));
  const { interfaces, definitions } = inheritFields([...implemented.keys()], gathered, context);
  const inherited = interfaces
    .flatMap((each) => each.fields.all)
    .filter((field) =>
      claimField(field, owner, context.places.get(field) ?? place, fold(field.declared) !== fold(field.name)),
    );
  context.ledger.grow(SIZE_OF_AN_ENTITY + new FieldSet(inherited).paths().length + sizeOfMeta(outline.meta));
  checkFieldCount(definitions.length, outline, context);
  const keyed = definitions.map((each) => ({ key: keyOfField(outline, each), ...each }));
  const fields = new FieldSet([...inherited, ...(yield* checkFields(keyed, owner, context))]);
  checkFieldCount(fields.paths().length, outline, context);
  const ownFields = [
    ...[...implemented].flatMap(([each, isOwn]) => (isOwn ? each.fields.all : [])),
    ...definitions.filter(({ isOwn }) => isOwn),
  ];
  const declaredIndexes = parts.flatMap(({ options, place }) =>
    options.indexes === undefined ? [] : [{ value: options.indexes, place: place.at('indexes') }],
  );
  const everything = { fields };
  const entity: Entity = {
    fields,
    ownFields: new Set(ownFields.map(({ declared }) => declared)),
    title: checkTitle(outline, fields),
    order: checkOrder(outline, fields),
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

function keyOfField({ name, declared }: Outline, field: GatheredField): string | undefined {
  return field.isTouched ? undefined : `${name} ${declared.length} ${declared}${field.declared}`;
}

function checkTitle({ parts }: Outline, fields: FieldSet): string | undefined {
  const { options, place } = parts.findLast((part) => part.options.title !== undefined) ?? {};
  const field = place?.check((issues) => fields.keys.find(options?.title, ['title'], issues));
  if (field && (!isSortable(field) || field.reference))
    place?.at('title').fault(`${field.name} cannot name a record. Choose a single value, such as a string.`);
  return field?.name;
}

function checkOrder({ parts }: Outline, fields: FieldSet): string[] | undefined {
  const { options, place } = parts.findLast((part) => part.options.order !== undefined) ?? {};
  return place?.check((issues) => {
    const found = asList(options?.order ?? []).map((name, at) => fields.keys.find(name, ['order', at], issues));
    return [...new Set(found.flatMap((field) => field?.name ?? []))];
  });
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
