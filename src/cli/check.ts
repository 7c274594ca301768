import type { Command } from 'commander';
import { SetupError } from '../base/errors.ts';
import { claimDefaultWarnings } from '../model/claim-defaults.ts';
import { ModelError } from '../model/faults.ts';
import type { Model } from '../model/model.ts';
import { extending } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { limitsFrom } from '../server/settings.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { NO_SHAPE } from '../tenants/shapes.ts';
import { checkCode } from './check-code.ts';
import { configFlag, schemaFlag } from './flags.ts';
import { ConfigFile } from './load-config.ts';
import { loadProject, type Project, type ProjectFlags } from './project.ts';

export function checkCommand(program: Command): void {
  program
    .command('check')
    .description('check every model file and the config, with no database')
    .addOption(schemaFlag())
    .addOption(configFlag())
    .action(check);
}

async function check(flags: ProjectFlags, command: Command): Promise<void> {
  const { options } = await loadProject(new ConfigFile(flags.config), command);
  const { names, models, faults, warnings } = await checkModels(options);
  const code = checkCode(options, models);
  for (const warning of [...warnings, ...code.warnings]) console.error(warning);
  if (faults.length || code.faults.length) throw new SetupError([...faults, ...code.faults].join('\n'));
  if (!names.length) throw new SetupError(`"${options.schema}" holds no model file. Run "tenantql init" to start one.`);
  console.log(`No faults in ${names.join(', ')}.`);
}

/** `models` are those that were accepted, by name. */
export async function checkModels(
  project: Project,
): Promise<{ names: string[]; models: Map<string, Model>; faults: string[]; warnings: string[] }> {
  const { tenants, bases } = await readSchemaFolder(project.schema);
  const limits = limitsFrom(process.env, project.limits);
  // A base's fault comes up again in each tenant that extends it.
  const faults = new Set<string>();
  const models = new Map<string, Model>();
  const accepted = new Set<Source>();
  const extended = new Set<string>();
  const checkOne = (name: string, source: Source | ModelError): void => {
    try {
      if (source instanceof ModelError) throw source;
      const { model, bases: used } = acceptModel(source, bases, limits, { current: NO_SHAPE.model });
      models.set(name, model);
      for (const name of used.keys()) extended.add(name);
      for (const each of [...used.values(), source]) accepted.add(each);
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      for (const { message } of error.issues) faults.add(message);
    }
  };
  for (const [name, source] of tenants) checkOne(name, source);
  // A base may rely on what its tenants add, so it is checked alone only when none of them vouches for it.
  for (const name of bases.keys()) if (!extended.has(name)) checkOne(`base/${name}`, extending(name));
  const names = [...tenants.keys(), ...[...bases.keys()].map((name) => `base/${name}`)];
  return { names, models, faults: [...faults], warnings: [...accepted].flatMap(claimDefaultWarnings) };
}
