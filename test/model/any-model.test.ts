import fc from 'fast-check';
import { assertValidSchema, buildSchema as fromSdl, printSchema } from 'graphql';
import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { finish } from '../../src/base/steps.ts';
import { buildSchema } from '../../src/graphql/schema/build-schema.ts';
import { wholeOf } from '../../src/graphql/slices/slice.ts';
import { ModelError } from '../../src/model/faults.ts';
import { acceptModel } from '../../src/plan/accept-model.ts';
import { models } from '../support/arbitrary-models.ts';

test('any model that passes the check compiles, for its owner and each role, to SDL that reads back', () => {
  const numRuns = Number(process.env.RUNS ?? 600);
  let accepted = 0;
  const property = fc.property(models, (generated) => {
    const value = JSON.parse(JSON.stringify(generated));
    let model: ReturnType<typeof acceptModel>['model'];
    try {
      ({ model } = acceptModel({ label: 'model', value }, new Map(), resolveLimits()));
    } catch (error) {
      if (error instanceof ModelError) return;
      throw error;
    }
    accepted++;
    for (const each of [model, ...model.roles.values()])
      assertValidSchema(fromSdl(printSchema(finish(buildSchema(wholeOf(each))))));
  });
  fc.assert(property, { seed: 3, numRuns });
  expect(accepted).toBeGreaterThan(numRuns / 10);
});
