import { ApiError, committedOf, toApiError } from '../../base/errors.ts';
import { isUnavailable } from '../../base/retry.ts';
import { ID } from '../../fields/system-fields.ts';
import { Records } from '../../records/records.ts';
import { NumberList } from '../number-list.ts';
import { type ImportJob, withBatch } from './import-job.ts';
import { describeIssues, Faults } from './report.ts';
import { IS } from './row-graph.ts';
import { type Batch, inHalvesIfTooLarge } from './staged-rows.ts';

// While MongoDB writes one batch, the next is being prepared.
const BATCHES_AT_ONCE = 3;

/**
 * Writes rows a batch at a time, each batch all or none. A reference to a row that comes later is left out at first,
 * and filled in at the end, so none dangles at any moment.
 */
export async function writeRows(job: ImportJob, order: NumberList): Promise<void> {
  const { staged } = job;
  const { graph } = staged;
  const resume = staged.hasKeylessRows ? job.ids.token : undefined;
  const unfinished = new NumberList();
  const running: Promise<void>[] = [];
  const settleUntil = async (most: number): Promise<void> => {
    while (running.length > most) await running.shift();
  };
  let done = 0;
  let hasWritten = false;
  const onWritten = (): void => {
    hasWritten = true;
  };
  const writeOne = (batch: Batch, isFillingIn: boolean): Promise<number[]> =>
    withBatch(job, batch, (scope) => writeBatch(job, batch, { records: new Records(scope), isFillingIn, onWritten }));
  const write = async (batch: Batch): Promise<void> => {
    for (const row of await writeOne(batch, false)) unfinished.push(row);
    done += batch.rows.length;
    job.report({ phase: 'writing', done, total: order.length, resume });
  };
  try {
    job.report({ phase: 'writing', done, total: order.length, resume });
    for (const batch of staged.batches(order)) {
      const own = new Set(batch.rows);
      const isWaiting = batch.rows.some((row) => graph.openEdges(row).some(({ target }) => !own.has(target)));
      await settleUntil(isWaiting ? 0 : BATCHES_AT_ONCE - 1);
      const writing = inHalvesIfTooLarge(batch, write);
      // Its failure is thrown when its turn comes.
      writing.catch(() => {});
      running.push(writing);
    }
    await settleUntil(0);
    for (const batch of staged.batches(unfinished)) {
      await inHalvesIfTooLarge(batch, async (part) => void (await writeOne(part, true)));
      job.report({ phase: 'writing', done, total: order.length, resume });
    }
  } catch (error) {
    const others = (await Promise.allSettled(running)).map((each) => each.status === 'rejected' && each.reason);
    // A batch that may have been written outweighs one that was refused.
    const { code, message, issues, cause } = toApiError(others.find(isUnavailable) ?? error);
    const stopped = `The import stopped after ${done} of ${order.length} rows. ${howToFinish(resume)}`;
    throw new ApiError(code, `${message}\n${stopped}`, issues, {
      cause,
      committed: hasWritten ? committedOf() : undefined,
    });
  }
}

export function howToFinish(resume: string | undefined): string {
  const again = resume ? `Run it again with --resume ${resume}` : 'Run it again';
  return `${again} to finish it: no row will be written twice.`;
}

/** Gives the rows that it wrote without some of their references. */
async function writeBatch(
  { staged, access, ids }: ImportJob,
  batch: Batch,
  { records, isFillingIn, onWritten }: { records: Records; isFillingIn: boolean; onWritten(): void },
): Promise<number[]> {
  const { graph } = staged;
  const { sheet, rows } = batch;
  const fields = access.whole(sheet.entity).fields.all;
  const own = new Set(rows);
  const [created, updated]: [Map<number, object>, Map<number, object>] = [new Map(), new Map()];
  const unfinished = new Set<number>();
  for (const [index, { input }] of (await staged.read(batch)).entries()) {
    const row = rows[index] ?? 0;
    const isNew = !isFillingIn && !graph.is(row, IS.stored);
    if (isNew || sheet.key.name === ID.name) input.id ??= ids.of(row);
    for (const { target, field, canWait } of graph.openEdges(row)) {
      if (!canWait || own.has(target)) continue;
      delete input[fields[field]?.name ?? ''];
      unfinished.add(row);
    }
    (isNew ? created : updated).set(row, input);
  }

  const write = async (inputs: Map<number, object>, how: (inputs: object[]) => Promise<unknown>): Promise<void> => {
    if (!inputs.size) return;
    await how([...inputs.values()]).catch((error: unknown) => {
      throw error instanceof ApiError && error.issues.length ? place(error, [...inputs.keys()]) : error;
    });
    onWritten();
    for (const row of inputs.keys()) graph.mark(row, IS.stored | IS.present);
  };
  /** The check passed, so these come from what others have written since. */
  const place = ({ code, issues }: ApiError, positions: readonly number[]): ApiError => {
    const faults = new Faults();
    for (const { path, ...issue } of issues) {
      const [position, ...rest] = path;
      faults.add(staged.place(positions[Number(position)] ?? rows[0] ?? 0, { ...issue, path: rest }));
    }
    return new ApiError(code, describeIssues(faults.list.slice(0, 5), faults.count).join('\n'), faults.list);
  };
  await write(created, (inputs) => records.createMany(sheet.entity.name, inputs));
  await write(updated, (inputs) => records.upsertMany(sheet.entity.name, inputs, { on: sheet.key.name }));
  return [...unfinished];
}
