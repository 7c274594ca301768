import { DirectiveLocation, type ExecutionResult, GraphQLDirective, type OperationDefinitionNode } from 'graphql';
import type { Records } from '../records/records.ts';

export const ATOMIC = new GraphQLDirective({
  name: 'atomic',
  description: "Runs all of the mutation's fields in one transaction: all of them take effect, or none.",
  locations: [DirectiveLocation.MUTATION],
});

export function isAtomic(operation: OperationDefinitionNode): boolean {
  return operation.directives?.some(({ name }) => name.value === ATOMIC.name) ?? false;
}

class RolledBack extends Error {
  readonly result: ExecutionResult;

  constructor(result: ExecutionResult) {
    super('A field of an atomic mutation failed.');
    this.result = result;
  }
}

/** Any error rolls everything back, and the answer then shows no record, since none of them exists. */
export async function executeAtomically(
  records: Records,
  execute: (records: Records) => Promise<ExecutionResult>,
): Promise<ExecutionResult> {
  try {
    return await records.atomic(async (within) => {
      const result = await execute(within);
      if (result.errors?.length) throw new RolledBack(result);
      return result;
    });
  } catch (error) {
    if (!(error instanceof RolledBack)) throw error;
    // What fails after the first error may only be its echo.
    return { data: null, errors: error.result.errors?.slice(0, 1) };
  }
}
