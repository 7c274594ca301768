import { withScale } from '../base/decimals.ts';
import { type Json, type JsonObject, memberOf } from '../base/json.ts';
import { FEW, KeyTable } from '../base/keys.ts';
import { foldText } from './collations.ts';
import type { Behaviour, FieldType, Operators } from './field-type.ts';

/** A record's or an object's values, by field name. No value is `null`. */
export type Values = JsonObject;

export interface Field extends Behaviour {
  /** In the API. For a reference, the name of its id: `patientId`. */
  readonly name: string;
  /** For a reference, the name of the record that it leads to: `patient`. */
  readonly relation?: string;
  /** As the model spells it. */
  readonly declared: string;
  readonly renamedFrom: readonly string[];
  /** The same field under each name that it had before, which still works. */
  readonly aliases: readonly Field[];
  /** Its GraphQL type: a scalar, or one of its own such as `PatientStatusEnum`. */
  readonly typeName: string;
  readonly type: FieldType;
  /** Its type's options, and `minItems` and `maxItems`, as the model gives them. */
  readonly options: Readonly<Record<string, unknown>>;
  readonly required: boolean;
  /** Where the schema does not say that it is required, since the base's clients cannot know that a tenant has it so. */
  readonly nullableIn?: 'inputs' | 'inputs and outputs';
  readonly default?: Json;
  readonly list: boolean;
  readonly minItems?: number;
  readonly maxItems?: number;
  readonly unique: boolean;
  readonly index: boolean;
  readonly immutable: boolean;
  readonly label?: string;
  readonly meta?: Json;
  readonly description?: string;
  readonly deprecated?: string;
}

/** A field, reached through the objects that hold it. */
export type FieldPath = readonly Field[];

export function leafOf(path: FieldPath): Field {
  const leaf = path.at(-1);
  if (!leaf) throw new Error('A field path is never empty.');
  return leaf;
}

export function pathName(path: FieldPath): string {
  return path.map((field) => field.name).join('.');
}

/** Null if the value, or an object on the way to it, is missing. */
export function valueAt(values: Values, path: FieldPath): Json {
  return path.reduce<Json>((holder, { name }) => memberOf(holder, name), values);
}

export function spellingsOf({ name, relation, declared }: Field): string[] {
  return relation ? [name, relation, declared] : [name, declared];
}

export function isNonNull({ required, nullableIn }: Field): boolean {
  return required && nullableIn !== 'inputs and outputs';
}

/** Whether the schema demands it of a create. */
export function mustBeSent(field: Field): boolean {
  return field.required && !field.nullableIn && field.default === undefined;
}

export function isSortable(field: Field): boolean {
  return !field.list && field.type.compare !== undefined;
}

export function operatorsOf({ operators, type }: Field): Operators {
  return operators ?? type.operators;
}

/** The form in which two values that a unique index takes for the same are equal. */
export function comparable(field: Field, value: Json): Json {
  if (field.collation) return foldText(field.collation, String(value));
  return field.type.total === 'Decimal' ? withScale(String(value), 0) : value;
}

/** The fields of a record or an object, in the model's order. */
export class FieldSet {
  readonly all: readonly Field[];
  #keys: KeyTable<Field> | undefined;
  #fields: ReadonlySet<Field> | undefined;

  constructor(all: readonly Field[]) {
    this.all = all;
  }

  get keys(): KeyTable<Field> {
    this.#keys ??= new KeyTable(this.all, (field) => [field, ...field.aliases].flatMap(spellingsOf));
    return this.#keys;
  }

  has(field: Field): boolean {
    if (this.all.length <= FEW) return this.all.includes(field);
    this.#fields ??= new Set(this.all);
    return this.#fields.has(field);
  }

  /** Every field at any depth, each before its members. */
  paths(): FieldPath[] {
    const paths: FieldPath[] = [];
    for (const field of this.all) {
      paths.push([field]);
      for (const path of field.members?.paths() ?? []) paths.push([field, ...path]);
    }
    return paths;
  }
}
