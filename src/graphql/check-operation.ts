import type { DocumentNode, GraphQLError, GraphQLSchema } from 'graphql';
import { finishInSlices } from '../base/steps.ts';
import { giveWay } from '../base/time-slice.ts';
import type { Access } from '../records/access.ts';
import type { SchemaCache } from './schema-cache.ts';
import type { Slice } from './slices/slice.ts';
import { sliceModel } from './slices/slice-model.ts';
import { isValid, validateDocument } from './validate-document.ts';

/** A document's verdict, and the schema that it runs on. */
export interface Checked {
  readonly errors: readonly GraphQLError[];
  readonly schema: GraphQLSchema;
  /** Absent for the admin API. */
  readonly slice?: Slice;
}

/** Validates a document for the part of the caller's model that it names. Only the whole model refuses one. */
export async function checkOperation(
  schemas: SchemaCache,
  { model, scope }: Pick<Access, 'model' | 'scope'>,
  document: DocumentNode,
  variables: unknown,
): Promise<Required<Checked>> {
  const { custom } = schemas;
  const offered = custom?.areNamedIn(document) ? custom.offeredTo(scope.tenant.model, scope.role) : undefined;
  const slice = await finishInSlices(sliceModel(model, document, variables, offered));
  if (slice) {
    const schema = await schemas.get(slice, scope);
    if (isValid(schema, document)) return { errors: [], schema, slice };
    await giveWay();
  }
  const whole = schemas.wholeFor({ model, scope });
  const schema = await schemas.get(whole, scope);
  return { errors: validateDocument(schema, document), schema, slice: whole };
}
