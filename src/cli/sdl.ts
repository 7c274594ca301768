import type { Command } from 'commander';
import { quote, SetupError } from '../base/errors.ts';
import { finish } from '../base/steps.ts';
import { didYouMean } from '../base/suggest.ts';
import { buildSchema } from '../graphql/schema/build-schema.ts';
import { sdlOf } from '../graphql/schema-cache.ts';
import { wholeOf } from '../graphql/slices/slice.ts';
import { ModelError } from '../model/faults.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { limitsFrom } from '../server/settings.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { schemaFlag } from './flags.ts';

export function sdlCommand(program: Command): void {
  program
    .command('sdl')
    .description("print a tenant's GraphQL schema, with no database")
    .argument('<tenant>')
    .addOption(schemaFlag())
    .action(async (tenant: string, { schema }: { schema: string }) => {
      process.stdout.write(await readSdl(schema, tenant));
    });
}

/** A tenant's GraphQL schema, from its file in the folder `schema`. */
export async function readSdl(schema: string, tenant: string): Promise<string> {
  const { tenants, bases } = await readSchemaFolder(schema);
  const source = tenants.get(tenant);
  if (!source)
    throw new SetupError(
      `"${schema}" has no model file for the tenant ${quote(tenant)}.${didYouMean(tenant, tenants.keys())}`,
    );
  if (source instanceof ModelError) throw source;
  const limits = limitsFrom(process.env);
  return sdlOf(finish(buildSchema(wholeOf(acceptModel(source, bases, limits).model))));
}
