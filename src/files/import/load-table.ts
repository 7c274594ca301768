import { type Path, quote } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';
import { type Field, type FieldPath, leafOf, pathName } from '../../fields/field.ts';
import { Misfit } from '../../fields/field-type.ts';
import { ID } from '../../fields/system-fields.ts';
import { inputFieldsOf } from '../../plan/plan-write.ts';
import { readCell, readCellInSteps, surveyFor } from '../cells/read-cell.ts';
import { Survey } from '../cells/survey.ts';
import { inTurns } from '../read/in-turns.ts';
import { isTotalsRow, readTable } from '../read/read-table.ts';
import {
  type Cell,
  columnLetters,
  isBlank,
  type ReadOptions,
  type SheetContent,
  textOf,
  unreadable,
} from '../read/sheet.ts';
import { fieldAt, isKnownIn } from './columns.ts';
import type { Intake, Reading, RowFormat } from './intake.ts';

const JOINT = '\x1f';

interface Column {
  readonly index: number;
  readonly header: string;
  readonly path: FieldPath;
  readonly survey?: Survey;
}

/** A field with a column of its own, or an object whose members have dotted columns. */
type Part = { readonly field: Field } & (
  | { readonly column: Column }
  | { readonly parts: readonly Part[]; readonly isComplete: boolean }
);

/** Takes in a table's rows, and works out from all of them how each column is written. */
export async function loadTable(
  { rows: source, separator }: Extract<SheetContent, { kind: 'cells' }>,
  intake: Intake,
  options: ReadOptions,
): Promise<RowFormat> {
  const { entity } = intake;
  const { headers, headerRow, hasTitle, rows } = await readTable(source, (header) => isKnownIn(entity, header));
  if (hasTitle) intake.noteTitle(headerRow);
  const columns = matchColumns(headers, headerRow, intake);
  const surveyed = columns.filter(({ survey }) => survey);
  const idAt = columns.find(({ path }) => path[0] === ID)?.index ?? -1;
  const unnamed = new Set(headers.flatMap((header, index) => (header ? [] : index)));
  let last: readonly Cell[] = [];
  for await (const piece of inTurns(rows)) {
    for (const { number, content } of piece) {
      for (const { index, survey } of surveyed) survey?.add(content[index] ?? '', number);
      for (const index of unnamed) {
        if (index >= content.length) break;
        if (isBlank(content[index])) continue;
        unnamed.delete(index);
        const message = `the column has no header, but holds ${quote(textOf(content[index]))}.`;
        intake.refuseColumn({ row: number, column: columnLetters(index), path: [], rule: 'unknown', message });
      }
      last = content;
      if (intake.add(number, pack(content), readCell(content[idAt] ?? '', ID, undefined))) await intake.flush();
    }
  }
  if (isTotalsRow(last)) {
    const message = 'this looks like a row of totals. Delete it, or if it is a record, move it up.';
    intake.refuseLast({ path: [], rule: 'totals', message });
  }
  const surveys = columns.flatMap(({ survey }) => survey ?? []);
  Survey.settle(surveys, options, separator);
  const parts = partsOf(columns, 0);
  return { read: (text) => readRow(unpack(text), parts, headers.length), locate: (path) => locate(columns, path) };
}

/** Joining and splitting cost far less than JSON, which is left for rows that they would not bring back. */
function pack(cells: readonly Cell[]): string {
  const isPlain = cells.every((cell) => typeof cell === 'string' && !cell.includes(JOINT) && cell.isWellFormed());
  return isPlain ? JOINT + cells.join(JOINT) : JSON.stringify(cells);
}

function unpack(text: string): Cell[] {
  return text.startsWith(JOINT) ? text.slice(1).split(JOINT) : JSON.parse(text);
}

function matchColumns(headers: readonly string[], row: number, intake: Intake): Column[] {
  const { entity } = intake;
  const columns: Column[] = [];
  for (const [index, header] of headers.entries()) {
    const path = fieldAt(entity, header);
    if (!header || path?.length === 0) continue;
    const at = { row, column: columnLetters(index), header };
    const twin = path && columns.find((other) => other.path.every((field, step) => (path[step] ?? field) === field));
    if (!path) intake.refuseUnknown(at);
    else if (twin) {
      const message = `${quote(twin.header)} and ${quote(header)} both give ${pathName(path)}. Keep one.`;
      intake.refuseColumn({ ...at, path: [header], rule: 'duplicate', message });
    } else columns.push({ index, header, path, survey: surveyFor(leafOf(path), index, header) });
  }
  if (columns.length) return columns;
  const fields = inputFieldsOf(entity).keys.names.slice(0, 10).join(', ');
  throw unreadable('unknown', `no row has the headers of ${entity.name}, such as ${fields}. Check the entity.`);
}

function partsOf(columns: readonly Column[], depth: number): Part[] {
  return [...new Set(columns.flatMap(({ path }) => path[depth] ?? []))].map((field) => {
    const below = columns.filter(({ path }) => path[depth] === field);
    const column = below.find(({ path }) => path.length === depth + 1);
    if (column) return { field, column };
    const parts = partsOf(below, depth + 1);
    const isComplete =
      parts.length === field.members?.all.length && parts.every((part) => 'column' in part || part.isComplete);
    return { field, parts, isComplete };
  });
}

function* readRow(cells: readonly Cell[], parts: readonly Part[], width: number): Steps<Reading> {
  const issues: Reading['issues'] = [];
  const stray = cells.length > width ? cells.findIndex((cell, index) => index >= width && !isBlank(cell)) : -1;
  if (stray >= 0) {
    const message = `${quote(textOf(cells[stray]))} stands beyond the last header. Put quotes around a cell that holds the separator.`;
    issues.push({ path: [], column: columnLetters(stray), rule: 'columns', message });
  }
  return { input: yield* readParts(cells, parts, issues), issues };
}

/** A blank cell clears its field, but leaves alone one with a default, or a second run would undo the default. */
function* readParts(
  cells: readonly Cell[],
  parts: readonly Part[],
  issues: Reading['issues'],
): Steps<Reading['input']> {
  const input: Reading['input'] = {};
  for (const part of parts) {
    let value: unknown;
    if ('column' in part) {
      const { index, path, survey } = part.column;
      value = yield* readCellInSteps(cells[index] ?? '', part.field, survey);
      if (value instanceof Misfit) {
        issues.push({ path: path.map(({ name }) => name), rule: value.rule, message: value.message });
        continue;
      }
    } else {
      const members = yield* readParts(cells, part.parts, issues);
      const hasValue = Object.values(members).some((member) => member !== null);
      // Blank columns say nothing of the members that have none.
      if (!hasValue && !part.isComplete) continue;
      value = hasValue ? members : null;
    }
    if (value !== null || part.field.default === undefined) input[part.field.name] = value;
  }
  return input;
}

function locate(columns: readonly Column[], path: Path): ReturnType<RowFormat['locate']> {
  const isOnTheWay = (column: Column): boolean => column.path.every(({ name }, step) => (path[step] ?? name) === name);
  const column = path.length ? columns.find(isOnTheWay) : undefined;
  return column ? { column: columnLetters(column.index), header: column.header } : {};
}
