import SchemaBuilder, {
  type ArgBuilder,
  type FieldMap,
  type InputFieldMap,
  type InputObjectRef,
  type ObjectRef,
} from '@pothos/core';
import type { Field } from '../../fields/field.ts';
import type { ScalarName } from '../../fields/field-type.ts';
import type { Model } from '../../model/model.ts';
import type { TenantContext } from '../context.ts';
import { SCALARS } from '../scalars.ts';

interface Config {
  Context: TenantContext;
  Scalars: Record<keyof typeof SCALARS, { Input: unknown; Output: unknown }>;
}

export type Types = PothosSchemaTypes.ExtendDefaultTypes<Config>;
export type Input = InputObjectRef<Types, Record<string, unknown>>;
export type Output<Parent> = ObjectRef<Types, Parent>;
export type Fields<Parent> = PothosSchemaTypes.ObjectFieldBuilder<Types, Parent>;
export type InputFields = PothosSchemaTypes.InputFieldBuilder<Types, 'InputObject'>;
export type Arguments = ArgBuilder<Types>;
export type Enum = PothosSchemaTypes.EnumRef<Types, unknown>;

/** What an input field tells the reader of variables, through its `extensions`. */
export interface InputHints {
  /** Other spellings that it answers to. */
  readonly spellings?: readonly string[];
  /** The field that it writes. */
  readonly writes?: Field;
}

export interface InputTypeHints {
  /** Fields that an update leaves out, and which are better refused as what they are than as unknown. */
  readonly immutable?: readonly Field[];
}

/** Builds one schema. Each type is made when it is first needed, so a schema holds none that it does not use. */
export class Kit {
  readonly builder = new SchemaBuilder<Config>({});
  readonly model: Model;
  readonly #types = new Map<string, unknown>();
  readonly #unfilled: (() => void)[] = [];

  constructor(model: Model) {
    this.model = model;
    for (const [name, scalar] of Object.entries(SCALARS)) this.builder.addScalarType(name as 'JSON', scalar);
  }

  /** Types refer to each other in circles and long chains, so `fill` waits for `finish`. */
  once<Ref>(name: string, declare: () => Ref, fill?: (ref: Ref) => void): Ref {
    if (this.#types.has(name)) return this.#types.get(name) as Ref;
    const ref = declare();
    this.#types.set(name, ref);
    if (fill) this.#unfilled.push(() => fill(ref));
    return ref;
  }

  /** Passes a root type's fields on, once every type that they lead to is filled in. */
  finish(fields: FieldMap): FieldMap {
    for (let fill = this.#unfilled.shift(); fill; fill = this.#unfilled.shift()) fill();
    return fields;
  }

  object<Parent>(
    name: string,
    description: string | undefined,
    fields: (t: Fields<Parent>) => FieldMap,
  ): Output<Parent> {
    return this.once(
      name,
      () => this.builder.objectRef<Parent>(name),
      (ref) => ref.implement({ description, fields }),
    );
  }

  input(
    name: string,
    description: string | undefined,
    fields: (t: InputFields) => InputFieldMap,
    options: { isOneOf?: boolean; extensions?: { hints: InputTypeHints } } = {},
  ): Input {
    const declare = () => this.builder.inputRef<Record<string, unknown>, false>(name);
    return this.once(name, declare, (ref) => ref.implement({ ...options, description, fields: fields as never }));
  }

  enum(name: string, description: string | undefined, values: () => readonly EnumValue[]): Enum {
    const configs = () =>
      values().map(({ name, value = name, deprecated }) => [name, { value, deprecationReason: deprecated }]);
    return this.once(
      name,
      () => this.builder.enumType(name, { description, values: Object.fromEntries(configs()) }) as Enum,
    );
  }

  /** The type of one value of a field that has no members. */
  leaf({ type, typeName, choices }: Field): ScalarName | Enum {
    return type.scalar ?? this.enum(typeName, undefined, () => choices ?? []);
  }
}

interface EnumValue {
  readonly name: string;
  readonly value?: string;
  readonly deprecated?: string;
}

/** A field map from a list. Names are tenants', so it inherits none. */
export function mapOf<Item extends { readonly name: string }, Ref>(
  items: readonly Item[],
  make: (item: Item) => Ref | undefined,
): Record<string, Ref> {
  const map: Record<string, Ref> = Object.create(null);
  for (const item of items) {
    const ref = make(item);
    if (ref !== undefined) map[item.name] = ref;
  }
  return map;
}
