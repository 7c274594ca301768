import SchemaBuilder, {
  type ArgBuilder,
  type FieldMap,
  type InputFieldMap,
  type InputObjectRef,
  type ObjectRef,
} from '@pothos/core';
import type { GraphQLSchema } from 'graphql';
import type { Steps } from '../../base/steps.ts';
import type { Field } from '../../fields/field.ts';
import type { ScalarName } from '../../fields/field-type.ts';
import type { Model } from '../../model/model.ts';
import { ALL_SCALARS, type SCALARS } from '../scalars.ts';
import type { Slice } from '../slices/slice.ts';
import type { TenantContext } from './tenant-context.ts';
import { type Extend, toSchema } from './to-schema.ts';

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
/** Root fields, of which a slice makes only those that it has. */
export type FieldMakers = Record<string, () => FieldMap[string]>;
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
  readonly #parts: Slice['parts'];
  readonly #types = new Map<string, unknown>();
  readonly #unfilled: (() => void)[] = [];

  constructor(slice: Slice) {
    this.model = slice.model();
    this.#parts = slice.parts;
    for (const scalar of ALL_SCALARS) this.builder.addScalarType(scalar.name as 'JSON', scalar);
    // Pothos would put off making every field until the end, and then make them all without a break.
    this.builder.configStore.prepareForBuild();
  }

  /** Whether the slice has this root field, or one of `OPTIONAL_PARTS`. */
  has(part: string): boolean {
    return this.#parts?.has(part) ?? true;
  }

  /** Makes those of these parts that the slice has. */
  wanted<Ref>(makers: Readonly<Record<string, () => Ref>>): Record<string, Ref> {
    const all = Object.entries(makers).map(([name, make]) => ({ name, make }));
    return mapOf(all, ({ name, make }) => (this.has(name) ? make() : undefined));
  }

  /** Types refer to each other in circles and long chains, so `fill` waits for `finish`. */
  once<Ref>(name: string, declare: () => Ref, fill?: (ref: Ref) => void): Ref {
    if (this.#types.has(name)) return this.#types.get(name) as Ref;
    const ref = declare();
    this.#types.set(name, ref);
    if (fill) this.#unfilled.push(() => fill(ref));
    return ref;
  }

  /** Fills in the types that have been declared, and every type that those lead to. */
  *finish(): Steps<void> {
    for (const fill of this.#unfilled) {
      fill();
      yield;
    }
    this.#unfilled.length = 0;
  }

  /** Resolvers keep their kit alive for as long as the schema, so it lets go of what it holds. */
  *toSchema(extend?: Extend): Steps<GraphQLSchema> {
    const schema = yield* toSchema(this.builder, extend);
    this.#types.clear();
    for (const held of Object.values(this.builder.configStore))
      if (held instanceof Map || held instanceof Set) held.clear();
    return schema;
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
  leaf(field: Field): ScalarName | Enum {
    return field.type.scalar ?? this.enum(field.typeName, undefined, () => enumValuesOf(field));
  }
}

interface EnumValue {
  readonly name: string;
  readonly value?: string;
  readonly deprecated?: string;
}

/** A renamed value keeps its old name for inputs, unless another value has that name now. */
function enumValuesOf({ choices = [], formerChoices = [] }: Field): EnumValue[] {
  const values = new Map<string, EnumValue>(choices.map((choice) => [choice.name, choice]));
  for (const { name, value, successor } of formerChoices)
    if (name && !values.has(name)) values.set(name, { name, value, deprecated: `Renamed to ${successor.name}.` });
  return [...values.values()];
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
