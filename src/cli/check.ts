import type { Command } from 'commander';
import { SetupError } from '../base/errors.ts';
import { claimDefaultWarnings } from '../model/claim-defaults.ts';
import { ModelError } from '../model/faults.ts';
import { extending } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { limitsFrom } from '../server/settings.ts';
import { readSchemaFolder } from '../tenants/schema-folder.ts';
import { NO_SHAPE } from '../tenants/shapes.ts';
import { schemaFlag } from './flags.ts';

export function checkCommand(program: Command): void {
  program
    .command('check')
    .description('check every model file, with no database')
    .addOption(schemaFlag())
    .action(check);
}

async function check({ schema }: { schema: string }): Promise<void> {
  const { tenants, bases } = await readSchemaFolder(schema);
  const limits = limitsFrom(process.env);
  // A base's fault comes up again in each tenant that extends it.
  const faults = new Set<string>();
  const accepted = new Set<Source>();
  const extended = new Set<string>();
  const checkOne = (source: Source | ModelError): void => {
    try {
      if (source instanceof ModelError) throw source;
      const used = acceptModel(source, bases, limits, { current: NO_SHAPE.model }).bases;
      for (const name of used.keys()) extended.add(name);
      for (const each of [...used.values(), source]) accepted.add(each);
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      for (const { message } of error.issues) faults.add(message);
    }
  };
  for (const source of tenants.values()) checkOne(source);
  // A base may rely on what its tenants add, so it is checked alone only when none of them vouches for it.
  for (const name of bases.keys()) if (!extended.has(name)) checkOne(extending(name));

  for (const warning of [...accepted].flatMap(claimDefaultWarnings)) console.error(warning);
  if (faults.size) throw new SetupError([...faults].join('\n'));
  if (!tenants.size && !bases.size)
    throw new SetupError(`"${schema}" holds no model file. Run "tenantql init" to start one.`);
  console.log(`No faults in ${[...tenants.keys(), ...[...bases.keys()].map((name) => `base/${name}`)].join(', ')}.`);
}
