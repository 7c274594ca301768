import type { Command } from 'commander';
import { quote, SetupError } from '../base/errors.ts';
import { finish } from '../base/steps.ts';
import { didYouMean } from '../base/suggest.ts';
import { buildSchema } from '../graphql/schema/build-schema.ts';
import { sdlOf } from '../graphql/schema-cache.ts';
import { wholeOf } from '../graphql/slices/slice.ts';
import { OWNER } from '../model/check-roles.ts';
import { ModelError } from '../model/faults.ts';
import { extending } from '../model/read-layers.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { limitsFrom } from '../server/settings.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { schemaFlag } from './flags.ts';

export function sdlCommand(program: Command): void {
  program
    .command('sdl')
    .description("print a tenant's or a base's GraphQL schema, with no database")
    .argument('<tenant>', 'or base/NAME')
    .option('--role <name>', 'only what this role sees')
    .addOption(schemaFlag())
    .action(async (tenant: string, { schema, role }: { schema: string; role?: string }) => {
      process.stdout.write(await readSdl(schema, tenant, role));
    });
}

/** The GraphQL schema of a tenant, or of `base/NAME`, from its file in the folder `schema`. */
export async function readSdl(schema: string, name: string, role = OWNER): Promise<string> {
  const { tenants, bases } = await readSchemaFolder(schema);
  const sources = new Map(tenants);
  for (const base of bases.keys()) sources.set(`base/${base}`, extending(base));
  const source = sources.get(name);
  if (!source) {
    const what = name.startsWith('base/') ? quote(name) : `the tenant ${quote(name)}`;
    throw new SetupError(`"${schema}" has no model file for ${what}.${didYouMean(name, sources.keys())}`);
  }
  if (source instanceof ModelError) throw source;
  const { model } = acceptModel(source, bases, limitsFrom(process.env));
  const seen = role === OWNER ? model : model.roles.get(role);
  if (!seen) throw new SetupError(`${name} has no role ${quote(role)}.${didYouMean(role, model.roles.keys())}`);
  return sdlOf(finish(buildSchema(wholeOf(seen))));
}
