import { wholeOf } from '../graphql/slices/slice.ts';
import { ModelError } from '../model/faults.ts';
import { extending } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import { acceptModel } from '../plan/accept-model.ts';
import type { SchemaFolder } from '../tenants/schema-folder.ts';
import type { Services } from './services.ts';

/** Compiles the folder's bases, and its tenants that have none. The rest compile what their operations name. */
export async function compileBases({ tenants, bases }: SchemaFolder, { schemas, settings }: Services): Promise<void> {
  const sources: Source[] = [...bases.keys()].map(extending);
  for (const file of tenants.values()) if (!(file instanceof ModelError)) sources.push(file);
  for (const [index, source] of sources.entries()) {
    try {
      const isBase = index < bases.size;
      const { model } = acceptModel(source, isBase ? bases : new Map(), settings.limits);
      await schemas.get(wholeOf(model, schemas.custom?.offeredTo(model, undefined)), { tenant: { id: '' } });
    } catch (error) {
      // It extends a base, or its fault has been logged for the tenants that it keeps back.
      if (!(error instanceof ModelError)) throw error;
    }
  }
}
