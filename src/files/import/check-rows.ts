import type { Issue } from '../../base/errors.ts';
import { ID } from '../../fields/system-fields.ts';
import type { Access, Scope } from '../../records/access.ts';
import { judgeProposal, type Verdict } from '../../records/write/judge-proposal.ts';
import { type ImportJob, withBatch } from './import-job.ts';
import { idFrom, type Reading } from './intake.ts';
import { canWait } from './reference-order.ts';
import { IS } from './row-graph.ts';
import { type Batch, inHalvesIfTooLarge, type StagedSheet } from './staged-rows.ts';

/** Finds every fault of every row, and notes what writing each of the others will take. */
export async function checkRows(job: ImportJob): Promise<void> {
  const { staged, access } = job;
  let done = 0;
  for (const batch of staged.batches()) {
    await inHalvesIfTooLarge(batch, (part) =>
      withBatch(job, part, async (scope) => {
        const fields = fieldsOf(batch.sheet, access);
        for (const [reading, verdict] of await judge(job, part, scope))
          noteVerdict(job, batch.sheet, fields, done++, reading, verdict);
      }),
    );
    job.report({ phase: 'checking', done, total: staged.length });
  }
  // Without `skipBad` nothing is written anyway, and a row that is wrong only through another would be noise.
  if (!job.options.skipBad || !staged.faults.count) return;
  await staged.graph.spreadFaults((row, { target, field }) => {
    const name = access.whole(staged.sheetOf(row).entity).fields.all[field]?.name ?? '';
    const message = `it refers to ${staged.nameOf(target, row)}, which is left out.`;
    staged.refuse(row, { path: [name], rule: 'to', message });
  });
}

async function judge({ staged, ids, options }: ImportJob, batch: Batch, scope: Scope): Promise<[Reading, Verdict][]> {
  const { entity, key } = batch.sheet;
  const readings = await staged.read(batch);
  const candidates = readings.map(({ input }, index) => ({
    input,
    bytes: staged.sizeOf(batch.rows[index] ?? 0),
    formerId: options.resume === undefined ? undefined : ids.of(batch.rows[index] ?? 0),
  }));
  const verdicts = await judgeProposal(scope, {
    entity: entity.name,
    on: key.name,
    candidates,
    isComing: ({ to, id }) => staged.keys.rowOf(to, id) !== undefined,
  });
  return verdicts.map((verdict, index) => [readings[index] as Reading, verdict]);
}

type Fields = ReadonlyMap<string, { field: number; canWait: boolean }>;

function fieldsOf(sheet: StagedSheet, access: Access): Fields {
  const { all } = access.whole(sheet.entity).fields;
  return new Map(all.map((each, field) => [each.name, { field, canWait: canWait(sheet, [each]) }]));
}

function noteVerdict(
  { staged, options }: ImportJob,
  { entity, key }: StagedSheet,
  fields: Fields,
  row: number,
  reading: Reading,
  { issues, stored, isUnchanged, awaited, unique }: Verdict,
): void {
  const { graph, keys } = staged;
  // A cell that could not be read was left out of the input, and is not missing as well.
  const isNews = ({ path }: Issue): boolean =>
    !reading.issues.some((unread) => unread.path.every((step, index) => step === path[index]));
  const found = graph.is(row, IS.bad) ? [] : [...reading.issues, ...issues.list.filter(isNews)];
  const refuseRepeat = (other: number | undefined, describe: () => { path: Issue['path']; what: string }): void => {
    if (other === undefined || other === row) return;
    const { path, what } = describe();
    found.push({ path, rule: 'unique', message: `${staged.nameOf(other, row)} has the same ${what}.` });
  };
  const id = idFrom(reading.input.id);
  if (id !== undefined) refuseRepeat(keys.rowOf(entity.name, id), () => ({ path: ['id'], what: 'id' }));
  for (const { rule, text } of unique) {
    // A row that is left out leaves its values to the others.
    const claimant = options.skipBad && found.length ? undefined : row;
    refuseRepeat(keys.claim(`${entity.name}.${rule.name}`, text, claimant), () => rule.describe(entity));
  }
  for (const issue of found) staged.refuse(row, issue);
  staged.hasKeylessRows ||= id === undefined && key.name === ID.name && !isUnchanged && !graph.is(row, IS.bad);

  if (stored)
    graph.mark(row, IS.stored | (isUnchanged ? IS.unchanged : 0) | (stored.record.id === id ? IS.present : 0));
  graph.addEdges(
    awaited.map(({ to, id, field }) => ({
      target: keys.rowOf(to, id) ?? row,
      field: fields.get(field.name)?.field ?? 0,
      canWait: fields.get(field.name)?.canWait ?? false,
    })),
  );
}
