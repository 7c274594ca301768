import type { FieldMap, FieldRef, InterfaceRef } from '@pothos/core';
import type { GraphQLResolveInfo } from 'graphql';
import { isObject, type Json } from '../../base/json.ts';
import { type Field, type FieldSet, isNonNull, type Values } from '../../fields/field.ts';
import { type EntityRecord, SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import { titleOf } from '../../model/capabilities.ts';
import { type Member, membersOf } from '../../model/members.ts';
import { type Entity, entityOf, type Interface, type Inverse, targetOf } from '../../model/model.ts';
import type { Page } from '../../records/read/listing.ts';
import { ANY_RECORD } from '../slices/slice.ts';
import type { ArgumentCheck } from './check-selection.ts';
import { connectionOf, listArguments } from './connections.ts';
import { type Fields, type Kit, mapOf, type Output, type Types } from './kit.ts';
import { selectedOfPage, selectedOfRecord } from './selections.ts';
import type { TenantContext } from './tenant-context.ts';

type AnyInterface = InterfaceRef<Types, Values>;

export function recordType(kit: Kit, entity: Entity): Output<Values> {
  const { name, description, fields } = entity;
  return kit.once(
    name,
    () => kit.builder.objectRef<Values>(name),
    (ref) =>
      ref.implement({
        description,
        interfaces: [
          ...(kit.has(ANY_RECORD) ? [recordInterface(kit)] : []),
          ...entity.interfaces.map((each) => interfaceType(kit, each)),
        ],
        fields: (t) => ({
          ...valueFields(kit, t, [...systemFields(kit), ...fields.all]),
          ...kit.wanted({ _values: () => valuesField(t, name), _title: () => titleField(t, name) }),
          ...mapOf(entity.inverses, (inverse) => inverseField(kit, t, inverse)),
        }),
      }),
  );
}

export function connectionType(kit: Kit, entity: Entity): Output<Page> {
  return connectionOf(kit, entity.names.types, () => recordType(kit, entity));
}

/** `_Record`, as the type of a field that gives records of these entities. In a slice, nothing else may lead to them. */
export function anyRecordOf(kit: Kit, entities: readonly Entity[]): Output<Values> {
  for (const entity of entities) recordType(kit, entity);
  return recordInterface(kit) as unknown as Output<Values>;
}

function recordInterface(kit: Kit): AnyInterface {
  return interfaceOf(kit, ANY_RECORD, 'What every record has, whatever its entity.', (t) => ({
    ...valueFields(kit, t, systemFields(kit)),
    ...kit.wanted({ _values: () => valuesField(t, '_Record'), _title: () => titleField(t, '_Record') }),
  }));
}

function interfaceType(kit: Kit, { name, description, fields }: Interface): AnyInterface {
  return interfaceOf(kit, name, description, (t) => valueFields(kit, t, [...systemFields(kit), ...fields.all]));
}

function systemFields(kit: Kit): Field[] {
  return SYSTEM_FIELDS.filter(({ name }) => name === 'id' || kit.has(name));
}

/** A value that reaches an interface or a union says what it is in `__typename`. */
function interfaceOf(
  kit: Kit,
  name: string,
  description: string | undefined,
  fields: (t: Fields<Values>) => FieldMap,
): AnyInterface {
  return kit.once(
    name,
    () => kit.builder.interfaceRef<Values>(name),
    (ref) => ref.implement({ description, fields: (t) => fields(t as unknown as Fields<Values>) }),
  );
}

/** It has fields that the operation does not name, so it takes them from the caller's model and not from the slice. */
function valuesField(t: Fields<Values>, entity: string): FieldRef<Types> {
  return t.field({
    type: 'JSON',
    description: "All of the record's own fields, with references as ids and enums as the model writes them.",
    resolve: oncePerRecord((record, { records }) =>
      Object.fromEntries(records.access.entity(entity).fields.all.map(({ name }) => [name, record[name] ?? null])),
    ),
  });
}

/** Each tenant may have another, so it too comes from the caller's model. */
function titleField(t: Fields<Values>, entity: string): FieldRef<Types> {
  return t.string({
    description: "The value of the entity's `title` field, as text.",
    resolve: (record, _, { records }) => {
      const field = titleOf(records.access.entity(entity));
      const value = field ? (record[field.name] ?? null) : null;
      return value === null ? null : (field?.choices?.find((each) => each.value === value)?.label ?? String(value));
    },
  });
}

/** References can bring one record up many times, and a copy for each would be made before the budget saw any. */
function oncePerRecord(copy: (values: Values, context: TenantContext) => unknown) {
  const copies = new WeakMap<Values, unknown>();
  return (values: Values, _: unknown, context: TenantContext): unknown =>
    copies.get(values) ?? copies.set(values, copy(values, context)).get(values);
}

function valueFields(kit: Kit, t: Fields<Values>, fields: FieldSet | readonly Field[]): FieldMap {
  return mapOf(membersOf(fields), (member) =>
    member.isRelation ? relationField(kit, t, member) : valueField(kit, t, member),
  );
}

function valueField(kit: Kit, t: Fields<Values>, { field: { name }, as }: Member): FieldRef<Types> {
  const type = as.members ? embeddedType(kit, as, as.members) : kit.leaf(as);
  const open = as.oneOf && as.members && variantOpener(as.members);
  const read = (values: Values): unknown => values[name];
  const readUnion = (values: Values): unknown => {
    const value = values[name] ?? null;
    return open && value !== null ? (Array.isArray(value) ? value.map(open) : open(value)) : null;
  };
  return t.field({
    // Pothos ties a resolver's type to the field's, which only a model decides.
    type: (as.list ? [type] : type) as 'JSON',
    nullable: !isNonNull(as),
    description: as.description,
    deprecationReason: as.deprecated,
    resolve: open ? oncePerRecord(readUnion) : read,
  });
}

function embeddedType(kit: Kit, { typeName, description, oneOf }: Field, members: FieldSet): unknown {
  if (!oneOf) return kit.object<Values>(typeName, description, (t) => valueFields(kit, t, members));
  const types = members.all.map((variant) => embeddedType(kit, variant, variant.members ?? members) as Output<Values>);
  return kit.once(typeName, () => kit.builder.unionType(typeName, { description, types }));
}

/** `{scale: {model}}` is sent as a `…Scale` with a `model`. */
function variantOpener(variants: FieldSet): (value: Json) => Values | null {
  return (value) => {
    const variant = isObject(value) && variants.all.find(({ name }) => Object.hasOwn(value, name));
    return variant ? { ...(value[variant.name] as Values), __typename: variant.typeName } : null;
  };
}

function relationField(kit: Kit, t: Fields<Values>, { field, as }: Member): FieldRef<Types> | undefined {
  const target = targetOf(kit.model, field);
  if (!target) return undefined;
  const type = recordType(kit, target);
  const options = { description: as.description, deprecationReason: as.deprecated };
  const resolve = (values: Values, _: unknown, { records }: TenantContext, info: GraphQLResolveInfo): unknown => {
    const value = values[field.name] ?? null;
    if (value === null) return null;
    const load = (id: Json): Promise<EntityRecord | null> =>
      records.read.get(target.name, String(id), selectedOfRecord(info));
    records.budget.spend(Array.isArray(value) ? value.length : 1);
    if (!Array.isArray(value)) return load(value);
    return Promise.all(value.map(load)).then((found) => found.filter((record) => record !== null));
  };
  return t.field({ ...options, type: (field.list ? [type] : type) as unknown as 'JSON', resolve });
}

function inverseField(kit: Kit, t: Fields<Values>, inverse: Inverse): FieldRef<Types> {
  const source = entityOf(kit.model, inverse.source);
  const through = inverse.path.map((field) => field.relation ?? field.name).join('.');
  return t.field({
    type: connectionType(kit, source),
    nullable: false,
    description: `The ${source.name} records whose \`${through}\` is this one.`,
    args: listArguments(kit, t.arg, source),
    extensions: {
      checkArguments: (request, records) => void records.read.inverse(inverse, '', request, []),
    } satisfies ArgumentCheck,
    resolve: (parent, request, { records }, info) =>
      records.read.inverse(inverse, String(parent.id), request, selectedOfPage(info)),
  });
}
