import { type Command, Option } from 'commander';

/** The flags that say how to read data files, which `import` and `infer` share. */
export function withDataFlags(command: Command): Command {
  return command
    .option('--entity <name>', "the entity, if the file's name does not give it")
    .option('--sheet <name>', 'the sheet of a workbook, by name or number')
    .option('--encoding <name>', 'the encoding of a text file, such as windows-1251')
    .addOption(new Option('--decimal <mark>', 'the decimal mark in numbers').choices(['comma', 'point']))
    .addOption(new Option('--date-order <order>', 'whether the day or the month comes first').choices(['dmy', 'mdy']));
}
