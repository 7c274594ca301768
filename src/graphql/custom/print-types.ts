import {
  type GraphQLInputType,
  type GraphQLSchema,
  getNullableType,
  isEnumType,
  isInputObjectType,
  isListType,
} from 'graphql';
import { finish } from '../../base/steps.ts';
import { type Field, isNonNull } from '../../fields/field.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import type { Entity, Model } from '../../model/model.ts';
import { buildSchema } from '../schema/build-schema.ts';
import { wholeOf } from '../slices/slice.ts';

/** How each scalar is read, and what may be given for it. */
const SCALARS: Readonly<Record<string, readonly [read: string, given: string]>> = {
  String: ['string', 'string'],
  ID: ['string', 'string | number'],
  Int: ['number', 'number'],
  Float: ['number', 'number'],
  Boolean: ['boolean', 'boolean'],
  BigInt: ['string', 'string | number | bigint'],
  Decimal: ['string', 'string | number'],
  Date: ['string', 'string'],
  DateTime: ['string', 'string | Date'],
};

/** TypeScript for a model's records, and an interface called `name` that lists them for `defineConfig`. */
export function printTypes(model: Model, name: string): string {
  const schema = finish(buildSchema(wholeOf(model)));
  const inputs = new Inputs(schema);
  const listed = model.entities.map(({ names: { types } }) => {
    const input = [types.createInput, types.updateInput].filter((type) => schema.getType(type));
    const parts = [
      `record: ${types.record}`,
      `input: ${input.map((type) => inputs.named(type)).join(' | ')}`,
      `where: ${inputs.named(types.where)}`,
      `orderBy: ${inputs.named(types.orderBy)}`,
    ];
    return `${types.record}: { ${parts.join('; ')} };`;
  });
  let free = name;
  while (schema.getType(free)) free += 'Model';
  return [block(`export interface ${free}`, listed), ...model.entities.map(recordOf), ...inputs.print()].join('\n');
}

function block(head: string, lines: readonly string[]): string {
  return `${head} {\n${lines.map((line) => `  ${line}\n`).join('')}}\n`;
}

function commentOn(description: string | null | undefined): string[] {
  return description ? [`/** ${description.replaceAll('*/', '* /').replace(/\s+/g, ' ')} */`] : [];
}

function recordOf({ name, fields }: Entity): string {
  const lines = [...SYSTEM_FIELDS, ...fields.all].flatMap((field) => [
    ...commentOn(field.description),
    `${memberOf(field)};`,
  ]);
  return block(`export interface ${name}`, lines);
}

function memberOf(field: Field): string {
  const one = readTypeOf(field);
  return `${field.name}: ${field.list ? `(${one})[]` : one}${isNonNull(field) ? '' : ' | null'}`;
}

function readTypeOf({ choices, members, oneOf, type }: Field): string {
  if (choices) return choices.map(({ value }) => JSON.stringify(value)).join(' | ');
  if (!members) return SCALARS[type.scalar ?? '']?.[0] ?? 'unknown';
  if (oneOf) return members.all.map((variant) => `{ ${variant.name}: ${readTypeOf(variant)} }`).join(' | ');
  return `{ ${members.all.map(memberOf).join('; ')} }`;
}

/** Code gives `records` what GraphQL's inputs come to, so their types are printed from the schema's. */
class Inputs {
  readonly #schema: GraphQLSchema;
  readonly #used = new Set<string>();

  constructor(schema: GraphQLSchema) {
    this.#schema = schema;
  }

  named(name: string): string {
    this.#used.add(name);
    return name;
  }

  /** Every member is optional, since a hook or a role's `set` may supply one that is required. */
  *print(): Iterable<string> {
    for (const name of this.#used) {
      const type = this.#schema.getType(name);
      const fields = isInputObjectType(type) ? Object.values(type.getFields()) : [];
      yield block(
        `export interface ${name}`,
        fields.map((field) => `${field.name}?: ${this.#typeOf(field.type)} | null;`),
      );
    }
  }

  #typeOf(declared: GraphQLInputType): string {
    const type = getNullableType(declared);
    if (isListType(type)) return `readonly (${this.#typeOf(type.ofType)})[]`;
    if (isInputObjectType(type)) return this.named(type.name);
    if (!isEnumType(type)) return SCALARS[String(type)]?.[1] ?? 'unknown';
    return [...new Set(type.getValues().map(({ value }) => JSON.stringify(value)))].join(' | ');
  }
}
