import SchemaBuilder from '@pothos/core';
import { SCALARS } from '../scalars.ts';
import type { AdminContext } from './context.ts';

interface Config {
  Context: AdminContext;
  DefaultFieldNullability: false;
  Scalars: {
    JSON: { Input: unknown; Output: unknown };
    DateTime: { Input: unknown; Output: string };
    ID: { Input: string; Output: string };
  };
}

type Types = PothosSchemaTypes.ExtendDefaultTypes<Config>;
export type Builder = PothosSchemaTypes.SchemaBuilder<Types>;
export type Output<Parent> = PothosSchemaTypes.ObjectRef<Types, Parent>;
export type Choice<Value> = PothosSchemaTypes.EnumRef<Types, Value, Value>;

export const REQUIRED = { required: true } as const;
export const MODEL_ARGUMENT = { type: 'JSON', required: true, description: 'A JSON value, or YAML text.' } as const;

export function adminBuilder(): Builder {
  const builder = new SchemaBuilder<Config>({ defaultFieldNullability: false });
  builder.addScalarType('JSON', SCALARS.JSON);
  builder.addScalarType('DateTime', SCALARS.DateTime);
  return builder;
}
