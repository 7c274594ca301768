import { once } from 'node:events';
import { type Command, Option } from 'commander';
import { SetupError } from '../base/errors.ts';
import { urlFlag } from './flags.ts';
import { Progress } from './progress.ts';
import { ServerClient } from './server-client.ts';

const NEWLINE = 10;

export function exportCommand(program: Command): void {
  program
    .command('export')
    .description("write an entity's records from a running server to standard output")
    .argument('<tenant>')
    .argument('<entity>')
    .addOption(new Option('--format <format>', 'the format').choices(['csv', 'json', 'jsonl']).default('csv'))
    .addOption(urlFlag())
    .action(exportEntity);
}

async function exportEntity(
  tenant: string,
  entity: string,
  { url, format }: { url: string; format: string },
): Promise<void> {
  const path = `/t/${encodeURIComponent(tenant)}/export/${encodeURIComponent(entity)}?format=${format}`;
  const response = await new ServerClient(url).stream('GET', path);
  const total = Number(response.headers['x-total-count']) || undefined;
  // A bar would be drawn between the records.
  const progress = process.stdout.isTTY ? undefined : new Progress('Records');
  // Nearly every line is a record, which is near enough for progress.
  let lines = 0;
  try {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
      for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) lines++;
      progress?.show(Math.min(lines, total ?? lines), total);
    }
  } catch {
    throw new SetupError(
      'The export is incomplete: the server stopped, or the model or the key changed. Run it again.',
    );
  } finally {
    progress?.end();
  }
}
