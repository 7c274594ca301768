import type { Command } from 'commander';
import { Document, isCollection, isMap, visit } from 'yaml';
import type { JsonObject } from '../base/json.ts';
import { inferModel } from '../files/infer/infer-model.ts';
import type { ReadOptions } from '../files/read/sheet.ts';
import { parseSource } from '../model/source.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { limitsFrom } from '../server/settings.ts';
import { withDataFlags } from './flags.ts';
import { withDataFiles } from './open-data-files.ts';
import { Progress } from './progress.ts';

const ROWS_A_STEP = 20_000;

export function inferCommand(program: Command): void {
  withDataFlags(program.command('infer'))
    .description('print a model for data files, one entity a file')
    .argument('<files...>')
    .action(infer);
}

async function infer(paths: string[], options: ReadOptions & { entity?: string }): Promise<void> {
  const [limits, progress] = [limitsFrom(process.env), new Progress('Rows read')];
  let rows = 0;
  const onRow = (): void => {
    if (++rows % ROWS_A_STEP === 0) progress.show(rows);
  };
  const model = await withDataFiles(paths, (files, scratch) =>
    inferModel(files, scratch, { options, limits, onRow }),
  ).finally(() => progress.end());
  const text = toYaml(model);
  process.stdout.write(text);
  // Names can clash across files. The model is printed all the same, since a small edit mends it.
  acceptModel(parseSource(text, 'the model'), new Map(), limits);
}

/** One line for each field and index, as people write them. */
function toYaml(model: JsonObject): string {
  const document = new Document(model, { aliasDuplicateObjects: false });
  visit(document, {
    Map(_, map, ancestors) {
      // Options and named things alternate on the way down: the model, its entities, an entity, its fields, a field.
      const depth = ancestors.filter(isCollection).length;
      map.flow = depth >= 4 && depth % 2 === 0 && !isMap(map.get('fields'));
    },
  });
  return document.toString({ lineWidth: 0 });
}
