import type { InputFieldMap } from '@pothos/core';
import { type Field, mustBeSent, spellingsOf } from '../../fields/field.ts';
import type { Entity, Grant } from '../../model/model.ts';
import { inputNames } from '../../model/names.ts';
import { fieldsOfChild, NESTED_VERBS, type Nesting, nestingsOf } from '../../plan/nested-writes.ts';
import { type Input, type InputFields, type InputHints, type Kit, mapOf } from './kit.ts';
import { relativeInputs } from './relative-types.ts';

export function createInput(kit: Kit, entity: Entity, grant: Grant): Input {
  return newRecordInput(kit, entity.names.types.createInput, entity, grant.fields.all);
}

function newRecordInput(kit: Kit, name: string, entity: Entity, fields: readonly Field[]): Input {
  return kit.input(name, undefined, (t) => ({
    id: t.id({ description: 'Generated, in time order, if left out.' }),
    ...inputFields(kit, t, fields, false),
    ...nestedFields(kit, t, entity),
  }));
}

/** Nothing when the grant leaves no field that can change. */
export function updateInput(kit: Kit, entity: Entity, grant: Grant): Input | undefined {
  const fields = grant.fields.all.filter((field) => !field.immutable);
  if (!fields.length) return undefined;
  const description = 'What is left out stays, and null clears. Objects merge; lists and unions are replaced.';
  const extensions = { hints: { immutable: grant.fields.all.filter((field) => field.immutable) } };
  const all = (t: InputFields) => ({ ...inputFields(kit, t, fields, true), ...nestedFields(kit, t, entity) });
  return kit.input(entity.names.types.updateInput, description, all, { extensions });
}

function nestedFields(kit: Kit, t: InputFields, entity: Entity): InputFieldMap {
  if (!NESTED_VERBS.some((verb) => kit.has(verb))) return {};
  const nestings = nestingsOf(kit.model, entity).map((nesting) => ({ name: nesting.inverse.name, nesting }));
  return mapOf(nestings, ({ nesting }) =>
    nesting.verbs.some((verb) => kit.has(verb)) ? t.field({ type: nestedInput(kit, nesting) }) : undefined,
  );
}

function nestedInput(kit: Kit, nesting: Nesting): Input {
  const { source, names, verbs } = nesting;
  const description = `Writes to its ${source.name} records, in the same transaction: deletes, then updates, then creates.`;
  const items = { create: childCreate, update: childUpdate, delete: () => 'ID' };
  return kit.input(names.input, description, (t) =>
    mapOf(
      verbs.map((name) => ({ name })),
      ({ name }) => (kit.has(name) ? t.field({ type: [items[name](kit, nesting) as 'ID'] }) : undefined),
    ),
  );
}

function childCreate(kit: Kit, { inverse, source, names }: Nesting): unknown {
  return newRecordInput(kit, names.create, source, fieldsOfChild(source.grants.create?.fields.all ?? [], inverse));
}

function childUpdate(kit: Kit, { source, names }: Nesting): unknown {
  const type = source.grants.update && updateInput(kit, source, source.grants.update);
  return kit.input(names.update, undefined, (t) => ({
    id: t.id({ required: true }),
    ...(type && { input: t.field({ type }) }),
    ...relativeInputs(kit, source, (each) => t.field({ type: each })),
    ifVersion: t.int(),
  }));
}

function inputFields(kit: Kit, t: InputFields, fields: readonly Field[], isUpdate: boolean): InputFieldMap {
  const named = fields.flatMap((field) => [field, ...field.aliases].map((as) => ({ name: as.name, field, as })));
  return mapOf(named, ({ field, as }) => {
    // Either name of a renamed field will do, so neither can be required here. The write checks it.
    const required = !isUpdate && mustBeSent(field) && !field.aliases.length;
    const type = valueInput(kit, as, isUpdate);
    const hints: InputHints = { spellings: spellingsOf(as), writes: field };
    const byDefault =
      field.default === undefined || isUpdate ? undefined : `The default is ${JSON.stringify(field.default)}.`;
    return t.field({
      type: (as.list ? [type] : type) as 'JSON',
      required,
      description: [as.description, byDefault].filter(Boolean).join(' ') || undefined,
      // GraphQL does not let a required input be deprecated.
      deprecationReason: required ? undefined : as.deprecated,
      extensions: { hints },
    });
  });
}

function valueInput(kit: Kit, field: Field, isUpdate: boolean): unknown {
  const { members, oneOf, list } = field;
  if (!members) return kit.leaf(field);
  const merges = isUpdate && !oneOf && !list;
  const names = inputNames(field);
  return kit.input(
    merges ? names.updateInput : names.input,
    undefined,
    (t) => inputFields(kit, t, members.all, merges),
    { isOneOf: oneOf },
  );
}
