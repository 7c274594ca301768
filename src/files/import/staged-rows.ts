import { ApiError, type Issue } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import { finishInSlices, type Steps } from '../../base/steps.ts';
import { KeyIndex } from '../key-index.ts';
import { NumberList } from '../number-list.ts';
import type { ReadOptions } from '../read/sheet.ts';
import type { Spool } from '../spool.ts';
import type { Choice } from './choose-sheets.ts';
import { faultOfHeader, isKnownIn } from './columns.ts';
import { type Intake, idFrom, type Reading, type RowFormat } from './intake.ts';
import { loadJson } from './load-json.ts';
import { loadTable } from './load-table.ts';
import { Faults, type FileIssue, type FileReport } from './report.ts';
import { IS, RowGraph } from './row-graph.ts';

// Each keeps the work on one batch short enough that other requests hardly wait for it.
const BATCH_ROWS = 1_000;
const BATCH_BYTES = 256 * 1024;
// A record has every field of its entity, however few the row gives.
const BATCH_FIELDS = 20_000;
const MOST_SUGGESTIONS = 25;

type LoadOptions = ReadOptions & { readonly ignoreUnknown?: boolean };

export interface StagedSheet extends Choice {
  /** Its rows are those before `end` that no earlier sheet has. */
  readonly end: number;
  readonly format: RowFormat;
  readonly report: FileReport;
}

/** Rows of one sheet that are checked, or written, together. */
export interface Batch {
  readonly sheet: StagedSheet;
  readonly rows: readonly number[];
}

/** Every row of an import. The rows are on disk, and memory holds a few dozen bytes for each. */
export class StagedRows {
  readonly sheets: StagedSheet[] = [];
  readonly graph = new RowGraph();
  /** Ids under their entity's name, and unique values under their rule's. */
  readonly keys = new KeyIndex();
  readonly faults = new Faults();
  /** The rules broken by headers. Leaving rows out does not mend those. */
  readonly columnFaults = new Set<string>();
  /** Whether some row to write has no key by which a second run would find its record. */
  hasKeylessRows = false;
  readonly #spool: Spool;
  readonly #numbers = new NumberList();
  readonly #limits: Limits;

  constructor(spool: Spool, limits: Limits) {
    this.#spool = spool;
    this.#limits = limits;
  }

  get length(): number {
    return this.#spool.length;
  }

  get mostInABatch(): number {
    return Math.min(BATCH_ROWS, this.#limits.BATCH, this.#limits.WRITES);
  }

  async load(choice: Choice, options: LoadOptions, onProgress: () => void): Promise<void> {
    const { label: file, entity } = choice;
    const counts = { created: 0, updated: 0, unchanged: 0, skipped: 0 };
    const report: FileReport = { file, entity: entity.name, ...counts, ignoredColumns: [] };
    const intake = this.#intakeOf(choice, report, options, onProgress);
    const content = await choice.sheet.read((header) => isKnownIn(entity, header));
    const format = await (content.kind === 'json'
      ? loadJson(content.rows, intake, this.#limits)
      : loadTable(content, intake, options));
    await intake.flush();
    this.sheets.push({ ...choice, end: this.length, format, report });
  }

  sizeOf(row: number): number {
    return this.#spool.sizeOf(row);
  }

  sheetOf(row: number): StagedSheet {
    const sheet = this.sheets.find(({ end }) => row < end);
    if (!sheet) throw new Error(`The import has no row ${row}.`);
    return sheet;
  }

  /** What a message about `from` calls another row. */
  nameOf(row: number, from: number): string {
    const sheet = this.sheetOf(row);
    return `row ${this.#numbers.get(row)}${sheet === this.sheetOf(from) ? '' : ` of ${sheet.label}`}`;
  }

  place(row: number, issue: Issue): FileIssue {
    const { label, format } = this.sheetOf(row);
    return { file: label, row: this.#numbers.get(row), ...format.locate(issue.path), ...issue };
  }

  refuse(row: number, issue: Issue): void {
    this.graph.mark(row, IS.bad);
    this.faults.add(this.place(row, issue));
  }

  /** Cuts rows into batches, in the order given, or else all of them in their own. Tied rows stay together. */
  *batches(order?: NumberList): Generator<Batch> {
    let [sheet, rows, bytes, isTied]: [StagedSheet | undefined, number[], number, boolean] = [undefined, [], 0, false];
    for (let position = 0; position < (order ?? this).length; position++) {
      const row = order ? order.get(position) : position;
      const own = this.sheetOf(row);
      const mustCut = own !== sheet || rows.length >= this.mostInABatch;
      if (isTied && mustCut) throw this.#cycleAt(row);
      const isFull = bytes >= BATCH_BYTES || rows.length * own.entity.fields.all.length >= BATCH_FIELDS;
      if (sheet && !isTied && (mustCut || isFull || this.graph.isTied(row))) {
        yield { sheet, rows };
        [rows, bytes] = [[], 0];
      }
      sheet = own;
      isTied = this.graph.isTied(row);
      rows.push(row);
      bytes += this.sizeOf(row);
    }
    if (sheet) yield { sheet, rows };
  }

  async read({ sheet, rows }: Batch): Promise<Reading[]> {
    function* readAll(texts: readonly string[]): Steps<Reading[]> {
      const readings: Reading[] = [];
      for (const text of texts) {
        readings.push(yield* sheet.format.read(text));
        yield;
      }
      return readings;
    }
    return finishInSlices(readAll(await this.#spool.read(rows)));
  }

  #intakeOf({ label: file, entity }: Choice, report: FileReport, options: LoadOptions, onProgress: () => void): Intake {
    let unknown = 0;
    const refuseColumn: Intake['refuseColumn'] = (issue) => {
      if (issue.rule === 'unknown' && options.ignoreUnknown)
        return void report.ignoredColumns.push(issue.header ?? `${issue.column}`);
      this.columnFaults.add(issue.rule);
      this.faults.add({ file, ...issue });
    };
    return {
      entity,
      add: (number, text, written) => {
        const id = idFrom(written);
        if (id !== undefined) this.keys.claim(entity.name, id, this.length);
        this.#numbers.push(number);
        return this.#spool.add(text);
      },
      flush: () => this.#spool.flush().then(onProgress),
      refuseLast: (issue) => {
        this.graph.mark(this.length - 1, IS.bad);
        this.faults.add({ file, row: this.#numbers.get(this.length - 1), ...issue });
      },
      refuseColumn,
      refuseUnknown: (place) => {
        const fault = faultOfHeader(entity, place.header, unknown++ < MOST_SUGGESTIONS);
        refuseColumn({ ...place, path: [place.header], ...fault });
      },
      noteTitle: (row) => Object.assign(report, { headerRow: row }),
    };
  }

  #cycleAt(row: number): ApiError {
    const message = `it is in a cycle of references that spans files or more than ${this.mostInABatch} rows, and none of them can be filled in afterwards.`;
    const faults = new Faults();
    faults.add(this.place(row, { path: [], rule: 'to', message }));
    return faults.toError('One of them must be optional, have no default, and be open to an update under no row rule.');
  }
}

/** Stored records can be far larger than their rows, so a batch that passes a limit is tried again in halves. */
export async function inHalvesIfTooLarge(batch: Batch, work: (batch: Batch) => Promise<void>): Promise<void> {
  try {
    await work(batch);
  } catch (error) {
    const { sheet, rows } = batch;
    if (!(error instanceof ApiError) || error.code !== 'LIMIT_EXCEEDED' || rows.length < 2) throw error;
    await inHalvesIfTooLarge({ sheet, rows: rows.slice(0, rows.length >> 1) }, work);
    await inHalvesIfTooLarge({ sheet, rows: rows.slice(rows.length >> 1) }, work);
  }
}
