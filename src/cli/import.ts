import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { Command } from 'commander';
import { SetupError } from '../base/errors.ts';
import { describeIssues, type FileReport, type ImportProgress, type ImportReport } from '../files/import/report.ts';
import { JSON_LINES } from '../files/import/serve-import.ts';
import { howToFinish } from '../files/import/write-rows.ts';
import { chunksOf, type DataFile } from '../files/read/sheet.ts';
import { urlFlag, withDataFlags } from './flags.ts';
import { withDataFiles } from './open-data-files.ts';
import { Progress } from './progress.ts';
import { ServerClient } from './server-client.ts';

const LARGE_UPLOAD = 2 ** 20;
const LABELS = { reading: 'Rows read', checking: 'Rows checked', writing: 'Rows written' };

interface Line {
  readonly progress?: ImportProgress;
  readonly report?: ImportReport;
  readonly problem?: { readonly detail: string };
}

export function importCommand(program: Command): void {
  withDataFlags(program.command('import'))
    .description('check CSV, TSV, JSON, JSON Lines or xlsx files, and load them into a running server')
    .argument('<tenant>')
    .argument('<files...>')
    .option('--on <field>', 'the unique field by which a row finds its record, in place of id')
    .option('--skip-bad', 'write the rows that have no fault')
    .option('--ignore-unknown', 'leave out columns that name no field')
    .option('--dry-run', 'only check')
    .option('--resume <token>', 'finish an interrupted import of rows that have no id')
    .addOption(urlFlag())
    .action(importFiles);
}

async function importFiles(
  tenant: string,
  paths: string[],
  { url, entity, ...options }: { url: string; entity?: string },
): Promise<void> {
  const segments = [tenant, 'import', ...(entity === undefined ? [] : [entity])].map(encodeURIComponent);
  const path = `/t/${segments.join('/')}?${new URLSearchParams(options)}`;
  const report = await withDataFiles(paths, async (files) => {
    const { headers, body } = formOf(files);
    return follow(await new ServerClient(url).stream('POST', path, { ...headers, accept: JSON_LINES }, body));
  });
  for (const line of describeIssues(report.issues, report.issueCount)) console.error(line);
  for (const file of report.files) console.log(describeFile(file));
  if (report.dryRun) console.log('This was a dry run: nothing was written.');
}

function formOf(files: readonly DataFile[]): { headers: Record<string, string | number>; body: Readable } {
  const boundary = randomUUID();
  const nameOf = ({ name }: DataFile): string =>
    encodeURIComponent(name).replace(/['()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16)}`);
  const headOf = (file: DataFile): string =>
    `--${boundary}\r\nContent-Disposition: form-data; name="file"; filename*=UTF-8''${nameOf(file)}\r\n\r\n`;
  const end = `--${boundary}--\r\n`;
  const length = files.reduce((sum, file) => sum + headOf(file).length + file.size + 2, end.length);
  async function* parts(): AsyncGenerator<string | Buffer> {
    const progress = new Progress('Bytes sent');
    const total = files.reduce((sum, { size }) => sum + size, 0);
    let sent = 0;
    for (const file of files) {
      yield headOf(file);
      for await (const chunk of chunksOf(file)) {
        yield chunk;
        sent += chunk.length;
        if (total > LARGE_UPLOAD) progress.show(sent, total);
      }
      yield '\r\n';
    }
    progress.end();
    yield end;
  }
  const headers = { 'content-type': `multipart/form-data; boundary=${boundary}`, 'content-length': length };
  return { headers, body: Readable.from(parts()) };
}

/** Shows the server's progress, and says where things stand if either side stops before the end. */
async function follow(response: IncomingMessage): Promise<ImportReport> {
  let [last, progress]: [ImportProgress | undefined, Progress] = [undefined, new Progress('')];
  const interruption = (): string =>
    last?.phase === 'writing'
      ? `The import was interrupted after ${last.done} or more of ${last.total} rows. ${howToFinish(last.resume)}`
      : 'The import was interrupted before anything was written.';
  const onSignal = (): never => {
    progress.end();
    console.error(interruption());
    process.exit(1);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  try {
    for await (const text of createInterface({ input: response })) {
      const line: Line = JSON.parse(text);
      if (line.report) return line.report;
      if (line.problem) throw new SetupError(line.problem.detail);
      if (!line.progress) continue;
      const { phase, resume } = line.progress;
      if (phase !== last?.phase) {
        progress.end();
        progress = new Progress(LABELS[phase]);
        // Said in advance, since a command that is killed can say nothing.
        if (resume) console.error(`If this import is interrupted, --resume ${resume} finishes it.`);
      }
      last = line.progress;
      progress.show(last.done, last.total);
    }
  } catch (error) {
    if (error instanceof SetupError) throw error;
  } finally {
    progress.end();
    process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
  }
  throw new SetupError(interruption());
}

function describeFile({ file, entity, headerRow, ignoredColumns, ...counts }: FileReport): string {
  const outcomes = Object.entries(counts).filter(([, count]) => count > 0);
  const summary = outcomes.map(([outcome, count]) => `${count.toLocaleString('en')} ${outcome}`).join(', ');
  return [
    `${file} -> ${entity}: ${summary || 'no rows'}.`,
    ...(headerRow ? [`The headers are in row ${headerRow}; what stands above them was left out.`] : []),
    ...(ignoredColumns.length ? [`Columns left out: ${ignoredColumns.join(', ')}.`] : []),
  ].join(' ');
}
