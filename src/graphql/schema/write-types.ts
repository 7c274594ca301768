import type { InputFieldMap } from '@pothos/core';
import { type Field, mustBeSent, spellingsOf } from '../../fields/field.ts';
import type { Entity, Grant } from '../../model/model.ts';
import { inputNames } from '../../model/names.ts';
import { type Input, type InputFields, type InputHints, type Kit, mapOf } from './kit.ts';

export function createInput(kit: Kit, entity: Entity, grant: Grant): Input {
  return kit.input(entity.names.types.createInput, undefined, (t) => ({
    id: t.id({ description: 'Generated, in time order, if left out.' }),
    ...inputFields(kit, t, grant.fields.all, false),
  }));
}

/** Nothing when the grant leaves no field that can change. */
export function updateInput(kit: Kit, entity: Entity, grant: Grant): Input | undefined {
  const fields = grant.fields.all.filter((field) => !field.immutable);
  if (!fields.length) return undefined;
  const description = 'What is left out stays, and null clears. Objects merge; lists and unions are replaced.';
  const extensions = { hints: { immutable: grant.fields.all.filter((field) => field.immutable) } };
  return kit.input(entity.names.types.updateInput, description, (t) => inputFields(kit, t, fields, true), {
    extensions,
  });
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
