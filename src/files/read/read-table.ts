import { unguard } from '../cells/formula-guard.ts';
import { numberReadings } from '../cells/spellings.ts';
import { findHeader, SAMPLE_ROWS } from './find-header.ts';
import { type Cell, type IsKnown, isBlank, MOST_COLUMNS, type Row, type Rows, textOf, unreadable } from './sheet.ts';

/** A sheet's cells below its row of headers. */
export interface Table {
  readonly headers: readonly string[];
  readonly headerRow: number;
  /** Whether something, such as a title, stood above the headers. */
  readonly hasTitle: boolean;
  /** Those with any content. */
  readonly rows: Rows;
}

export async function readTable(source: Rows, isKnown: IsKnown): Promise<Table> {
  const pieces = source[Symbol.asyncIterator]();
  const filled = (rows: readonly Row[]): Row[] =>
    rows.filter(({ content }) => !content.every(isBlank) && !isFence(content));
  const head: Row[] = [];
  for (let size = 0; head.length < SAMPLE_ROWS && size < 2 ** 20; ) {
    const piece = await pieces.next();
    if (piece.done) break;
    for (const row of filled(piece.value)) {
      head.push(row);
      size += row.content.reduce((sum, cell) => sum + textOf(cell).length + 1, 0);
    }
  }
  const sample = head.slice(0, SAMPLE_ROWS).map(({ content }) => content.slice(0, MOST_COLUMNS));
  const { index } = findHeader(sample, isKnown);
  const header = head[index];
  if (!header) throw unreadable('empty', 'it is empty.');
  if (header.content.length > MOST_COLUMNS) throw unreadable('columns', `it has more than ${MOST_COLUMNS} columns.`);
  async function* rows(): Rows {
    yield head.splice(index + 1);
    for await (const piece of { [Symbol.asyncIterator]: () => pieces }) yield filled(piece);
  }
  const headers = header.content.map((cell) => unguard(textOf(cell).trim()));
  return { headers, headerRow: header.number, hasTitle: index > 0, rows: rows() };
}

/** What is left of a table that was copied out of Markdown. */
function isFence(cells: readonly Cell[]): boolean {
  return cells.length === 1 && /^```\w*$/.test(textOf(cells[0]));
}

/** Whether a last row is a spreadsheet's sums, which would otherwise become a record. */
export function isTotalsRow(cells: readonly Cell[]): boolean {
  const [label = '', ...rest] = cells.filter((cell) => !isBlank(cell)).map((cell) => textOf(cell).trim());
  const isNumber = (text: string): boolean => numberReadings(text).some(Boolean);
  return /^((grand |sub)?totals?|sum):?$/i.test(label) && rest.length > 0 && rest.every(isNumber);
}
