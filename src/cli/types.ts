import type { Command } from 'commander';
import { printTypes } from '../graphql/custom/print-types.ts';
import { pascalCase } from '../model/names.ts';
import { configFlag, schemaFlag } from './flags.ts';
import { ConfigFile, keepOutputClear } from './load-config.ts';
import { loadProject, type ProjectFlags, readModel } from './project.ts';

export function typesCommand(program: Command): void {
  program
    .command('types')
    .description("print a base's or a tenant's TypeScript types, for hooks and resolvers")
    .argument('<model>', 'base/NAME, or a tenant')
    .addOption(schemaFlag())
    .addOption(configFlag())
    .action(async (name: string, flags: ProjectFlags, command: Command) => {
      keepOutputClear();
      const { options } = await loadProject(new ConfigFile(flags.config), command);
      const types = printTypes(await readModel(options, name), pascalCase(name.replace(/^base\//, '')) || 'Model');
      process.stdout.write(
        `// Printed by "tenantql types ${name}". Print it again when the model changes.\n\n${types}`,
      );
    });
}
