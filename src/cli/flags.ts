import { type Command, InvalidArgumentError, Option } from 'commander';

export const DEFAULT_SCHEMA = 'schema';

export function schemaFlag(): Option {
  return new Option('--schema <dir>', 'the folder of model files').default(DEFAULT_SCHEMA);
}

export function configFlag(): Option {
  return new Option('--config <file>', 'the config file (default: tenantql.config.ts, .js or .mjs, if there is one)');
}

export function portFlag(): Option {
  return new Option('--port <n>', 'the port to listen on; 0 picks a free one')
    .env('PORT')
    .default(4000)
    .argParser((text) => {
      if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text);
      throw new InvalidArgumentError('Expected a number from 0 to 65535.');
    });
}

export function urlFlag(): Option {
  return new Option('--url <url>', 'the running server; its key comes from TENANTQL_ADMIN_KEY')
    .default('http://127.0.0.1:4000')
    .argParser((text) => {
      if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text.replace(/\/+$/, '');
      throw new InvalidArgumentError('Expected a URL such as http://127.0.0.1:4000.');
    });
}

/** The flags that say how to read data files, which `import` and `infer` share. */
export function withDataFlags(command: Command): Command {
  return command
    .option('--entity <name>', "the entity, if the file's name does not give it")
    .option('--sheet <name>', 'the sheet of a workbook, by name or number')
    .option('--encoding <name>', 'the encoding of a text file, such as windows-1251')
    .addOption(new Option('--decimal <mark>', 'the decimal mark in numbers').choices(['comma', 'point']))
    .addOption(new Option('--date-order <order>', 'whether the day or the month comes first').choices(['dmy', 'mdy']));
}
