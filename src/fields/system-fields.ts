import { datetime } from './datetime.ts';
import type { Field, Values } from './field.ts';
import type { Behaviour, FieldType, OptionContext } from './field-type.ts';
import { parseId } from './id.ts';
import { int } from './int.ts';
import { ref } from './ref.ts';

/** A record as every entrance sends it: the system fields, then its own. */
export interface EntityRecord extends Values {
  id: string;
  _version: number;
  _createdAt: string;
  _updatedAt: string;
}

// A type that is given no options asks nothing of the model checker.
const NO_CONTEXT = {} as OptionContext;

function systemField(name: string, description: string, type: FieldType, behaviour?: Behaviour): Field {
  return {
    ...(behaviour ?? type.configure({}, NO_CONTEXT)),
    name,
    declared: name,
    description,
    renamedFrom: [],
    aliases: [],
    typeName: type.scalar ?? name,
    type,
    options: {},
    required: true,
    list: false,
    unique: false,
    index: false,
    immutable: true,
  };
}

export const ID: Field = systemField('id', "The record's id.", ref, { parse: parseId, jsonSchema: { type: 'string' } });

export const SYSTEM_FIELDS: readonly Field[] = [
  ID,
  systemField('_version', '1 for a new record, then one more for each change.', int),
  systemField('_createdAt', 'When the record was created.', datetime),
  systemField('_updatedAt', 'When the record last changed.', datetime),
];
