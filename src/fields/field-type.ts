import type { z } from 'zod';
import { type Path, quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import type { Json, JsonObject } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import type { Collation } from './collations.ts';
import type { FieldSet } from './field.ts';

/** How a value is kept in MongoDB. `day` and `instant` are both dates there. */
export type Storage =
  'string' | 'int32' | 'double' | 'int64' | 'decimal128' | 'bool' | 'day' | 'instant' | 'id' | 'json' | 'embedded';

export type ScalarName =
  'String' | 'Int' | 'Float' | 'Boolean' | 'ID' | 'BigInt' | 'Decimal' | 'Date' | 'DateTime' | 'JSON';

/** Which filter operators a type takes. Each of the first three includes those before it. */
export type Operators = 'equality' | 'ordered' | 'text' | 'json' | 'members';

/** Why an input is not a value of a type. */
export class Misfit {
  readonly message: string;
  readonly rule: string;

  constructor(message: string, rule = 'type') {
    this.message = message;
    this.rule = rule;
  }
}

export function expected(what: string, input: unknown): Misfit {
  return new Misfit(`expected ${what}, got ${quote(input)}.`);
}

/** A validator, named for its option. `fault` says what is wrong with a value, if anything is. `issues` are its input's. */
export interface Rule<V = Json> {
  readonly name: string;
  fault(value: V, issues: Issues): string | false;
  /** It may take far longer than reading the value does. */
  readonly isSlow?: boolean;
}

export interface Choice {
  /** As written in the model, and as stored. */
  readonly value: string;
  /** In GraphQL. */
  readonly name: string;
  readonly label?: string;
}

/** A value that has been renamed. Inputs may still give it, and no record holds it. */
export interface FormerChoice extends Choice {
  readonly successor: Choice;
}

export interface Reference {
  readonly to: string;
  readonly onDelete: 'restrict' | 'cascade' | 'setNull';
  readonly inverse?: string | false;
}

/**
 * What one field's type and options mean. Other folders read these traits, and never the type's name.
 * Values are plain JSON everywhere above the store, in the form in which they are sent out.
 */
export interface Behaviour<V extends Json = Json> {
  /** Reads one value that is not null. It applies no rule, so a filter can use it too. */
  parse(input: unknown, limits: Limits): V | Misfit;
  readonly rules?: readonly Rule<V>[];
  /** The final form of a value that has passed the rules. */
  present?(value: V): V;
  /** Tells stored forms apart that share a `storage`. A change to it is a retype. */
  readonly form?: string;
  /** For a retype: whether `value` still holds all of the `input` that it was parsed from. */
  keeps?(input: Json, value: V): boolean;
  /** Describes one value, for OpenAPI. */
  readonly jsonSchema: JsonObject;
  /** How its values compare, where that is not as they are stored. */
  readonly collation?: Collation;
  /** Its collation ignores letter case. */
  readonly ignoreCase?: boolean;
  /** In place of its type's. */
  readonly operators?: Operators;
  /** In place of its type's. */
  compare?(a: V, b: V): number;
  readonly search?: boolean;
  readonly lowerKeys?: boolean;
  readonly choices?: readonly Choice[];
  readonly formerChoices?: readonly FormerChoice[];
  readonly reference?: Reference;
  readonly members?: FieldSet;
  /** A value has exactly one of its members. */
  readonly oneOf?: boolean;
}

/** What a type may ask of the model checker while it reads its options. A behaviour must not keep it, since it holds the whole check. */
export interface OptionContext {
  fault(path: Path, message: string): void;
  /** Adds to the cost of compiling the model, where a plain field costs 1. */
  grow(size: number): void;
  enumName(value: string): string;
  fields(path: Path, definitions: unknown): FieldSet;
  variants(path: Path, definitions: unknown): FieldSet;
}

/** Drives the contract test that every type passes, through every entrance. */
export interface Example {
  readonly options?: JsonObject;
  /** Values in their final form; in ascending order if the type can be sorted. */
  readonly values: readonly Json[];
  /** Other ways to write a value, each with its final form. */
  readonly accepted?: readonly (readonly [input: Json, value: Json])[];
  readonly refused: readonly (readonly [input: Json, rule: string])[];
}

export interface FieldType<V extends Json = Json, Options extends z.ZodRawShape = z.ZodRawShape> {
  readonly name: string;
  readonly options: Options;
  readonly storage: Storage;
  /** Absent where each field has a GraphQL type of its own. */
  readonly scalar?: ScalarName;
  readonly operators: Operators;
  /** The scalar of its sum and average, if it has them. */
  readonly total?: 'Float' | 'Decimal';
  /** Whether its values can be grouped by day, month and so on. */
  readonly calendar?: boolean;
  /** The order in which MongoDB puts its values. A type without one cannot be sorted, grouped or indexed. */
  compare?(a: V, b: V): number;
  /** For `increment`. The sum may be too large for the type, so it is parsed like any input. */
  add?(a: V, b: V): V;
  configure(options: z.infer<z.ZodObject<Options>>, context: OptionContext): Behaviour<V>;
  readonly examples: readonly Example[];
}

export function defineFieldType<V extends Json, Options extends z.ZodRawShape>(type: FieldType<V, Options>): FieldType {
  return type;
}
