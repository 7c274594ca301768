import type { Access } from '../../records/access.ts';
import { openFile } from '../read/open-file.ts';
import { inFile } from '../read/sheet.ts';
import type { Scratch } from '../scratch.ts';
import { Spool } from '../spool.ts';
import { checkRows } from './check-rows.ts';
import { type Choice, chooseSheets } from './choose-sheets.ts';
import type { ImportJob, ImportOptions } from './import-job.ts';
import { NewIds } from './new-ids.ts';
import type { Upload } from './receive-files.ts';
import { inReferenceOrder } from './reference-order.ts';
import type { ImportReport } from './report.ts';
import { IS } from './row-graph.ts';
import { StagedRows } from './staged-rows.ts';
import { writeRows } from './write-rows.ts';

/** Reads all the files, then checks all their rows, and only then writes. */
export async function runImport(
  { files, digest }: Upload,
  options: ImportOptions,
  { access, scratch, report }: { access: Access; scratch: Scratch; report: ImportJob['report'] },
): Promise<ImportReport> {
  const { limits } = access;
  const staged = new StagedRows(new Spool(await scratch(), limits), limits);
  const choices: Choice[] = [];
  for (const file of files) {
    const choose = async (): Promise<Choice[]> =>
      chooseSheets(file.name, await openFile(file, options, scratch, limits), access, options);
    choices.push(...(await inFile(file.name, choose)));
  }
  for (const choice of inReferenceOrder(choices, access)) {
    await inFile(choice.label, () =>
      staged.load(choice, options, () => report({ phase: 'reading', done: staged.length })),
    );
  }

  report({ phase: 'reading', done: staged.length, total: staged.length });
  const source = JSON.stringify([digest, ...staged.sheets.map(({ sheet, entity }) => [sheet.name, entity.name])]);
  const job: ImportJob = { access, options, staged, report, ids: new NewIds(source, options.resume) };
  await checkRows(job);
  const { faults, columnFaults } = staged;
  if (columnFaults.has('unknown')) throw faults.toError('--ignore-unknown leaves unknown columns out.');
  if (columnFaults.size) throw faults.toError('Mend the headers.');
  if (faults.count && !options.skipBad) throw faults.toError('--skip-bad writes the rows that have no fault.');
  const order = await staged.graph.writeOrder();
  // Cutting them finds a cycle that no batch can hold.
  for (const _ of staged.batches(order));
  countOutcomes(staged);

  if (order.length && !options.dryRun) await writeRows(job, order);
  const reports = staged.sheets.map((sheet) => sheet.report);
  return { dryRun: options.dryRun ?? false, files: reports, issues: faults.list, issueCount: faults.count };
}

function countOutcomes({ sheets, graph }: StagedRows): void {
  let row = 0;
  for (const { end, report } of sheets) {
    for (; row < end; row++) {
      if (graph.is(row, IS.bad)) report.skipped++;
      else if (graph.is(row, IS.unchanged)) report.unchanged++;
      else report[graph.is(row, IS.stored) ? 'updated' : 'created']++;
    }
  }
}
