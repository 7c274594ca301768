import type { Command } from 'commander';
import { quote, SetupError } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import { ModelError } from '../model/faults.ts';
import type { Model } from '../model/model.ts';
import { extending } from '../model/read-layers.ts';
import { acceptModel } from '../plan/accept-model.ts';
import type { TenantQLOptions } from '../server/options.ts';
import { limitsFrom } from '../server/settings.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { DEFAULT_SCHEMA } from './flags.ts';
import type { ConfigFile } from './load-config.ts';

export interface ProjectFlags {
  readonly config?: string;
}

/** The config's options, with the folder of model files that the command is to use. */
export type Project = TenantQLOptions & { readonly schema: string };

/** A flag that is given comes before the config, and the config before the flag's default. */
export async function loadProject(
  config: ConfigFile,
  command: Command,
): Promise<{ options: Project; namesFolder: boolean }> {
  const options = await config.load();
  const flag = command.getOptionValueSource('schema') === 'default' ? undefined : command.getOptionValue('schema');
  const schema: string | undefined = flag ?? options.schema;
  return { options: { ...options, schema: schema ?? DEFAULT_SCHEMA }, namesFolder: schema !== undefined };
}

/** The model of a tenant, or of `base/NAME`, from its file. */
export async function readModel({ schema, limits }: Project, name: string): Promise<Model> {
  const { tenants, bases } = await readSchemaFolder(schema);
  const sources = new Map(tenants);
  for (const base of bases.keys()) sources.set(`base/${base}`, extending(base));
  const source = sources.get(name);
  if (!source) {
    const what = name.startsWith('base/') ? quote(name) : `the tenant ${quote(name)}`;
    throw new SetupError(`"${schema}" has no model file for ${what}.${didYouMean(name, sources.keys())}`);
  }
  if (source instanceof ModelError) throw source;
  return acceptModel(source, bases, limitsFrom(process.env, limits)).model;
}
