import type { Command } from 'commander';
import { quote, SetupError } from '../base/errors.ts';
import { finish } from '../base/steps.ts';
import { didYouMean } from '../base/suggest.ts';
import { buildSchema } from '../graphql/schema/build-schema.ts';
import { sdlOf } from '../graphql/schema-cache.ts';
import { wholeOf } from '../graphql/slices/slice.ts';
import { OWNER } from '../model/roles/check-roles.ts';
import { checkOptions, type TenantQLOptions } from '../server/options.ts';
import { configFlag, schemaFlag } from './flags.ts';
import { ConfigFile, keepOutputClear } from './load-config.ts';
import { loadProject, type ProjectFlags, readModel } from './project.ts';

export function sdlCommand(program: Command): void {
  program
    .command('sdl')
    .description("print a tenant's or a base's GraphQL schema, with no database")
    .argument('<tenant>', 'or base/NAME')
    .option('--role <name>', 'only what this role sees')
    .addOption(schemaFlag())
    .addOption(configFlag())
    .action(async (tenant: string, flags: ProjectFlags & { role?: string }, command: Command) => {
      keepOutputClear();
      const { options } = await loadProject(new ConfigFile(flags.config), command);
      process.stdout.write(await readSdl(options.schema, tenant, flags.role, options));
    });
}

/** The GraphQL schema of a tenant, or of `base/NAME`, from its file in the folder `schema`. */
export async function readSdl(
  schema: string,
  name: string,
  role = OWNER,
  options: TenantQLOptions = {},
): Promise<string> {
  const model = await readModel({ ...options, schema }, name);
  const seen = role === OWNER ? model : model.roles.get(role);
  if (!seen) throw new SetupError(`${name} has no role ${quote(role)}.${didYouMean(role, model.roles.keys())}`);
  const custom = checkOptions(options)?.offeredTo(model, role === OWNER ? undefined : role);
  return sdlOf(finish(buildSchema(wholeOf(seen, custom))));
}
