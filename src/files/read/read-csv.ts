import { pipeline } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { CsvError, type Options, parse } from 'csv-parse';
import { parse as parseText } from 'csv-parse/sync';
import type { Limits } from '../../base/limits.ts';
import { findHeader, SAMPLE_ROWS } from './find-header.ts';
import {
  type IsKnown,
  isBlank,
  longestRow,
  type Row,
  type Rows,
  rowTooLong,
  type SheetContent,
  unreadable,
} from './sheet.ts';

// Even if it is all empty rows, which are slow to parse, this much text keeps nobody waiting.
const PIECE = 4_096;
const SEPARATORS = [',', ';', '\t', '|'];
const SEPARATOR_LINE = /^"?sep=(.)"?[,;\t]*(?:\r\n|\n|\r)/i;

// Spaces around a cell are padding. Those inside its quotes are text.
const DIALECT: Options = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  relax_quotes: true,
  trim: true,
};

interface Layout {
  readonly separator: string;
  /** How many cells the row of headers has. */
  readonly width: number;
  readonly score: number;
}

/** `head` is the start of `texts`. */
export function readCsv(head: string, texts: AsyncIterable<string>, isKnown: IsKnown, limits: Limits): SheetContent {
  const [line = '', declared] = SEPARATOR_LINE.exec(head) ?? [];
  const layouts = (declared ? [declared] : SEPARATORS).map((each) => layoutOf(head.slice(line.length), each, isKnown));
  const layout = layouts.reduce((best, each) => (each.score > best.score ? each : best));
  return { kind: 'cells', separator: layout.separator, rows: rowsOf(texts, line.length, layout, limits) };
}

/** The right separator gives known headers, and rows as wide as they are. */
function layoutOf(head: string, separator: string, isKnown: IsKnown): Layout {
  const options = { ...DIALECT, delimiter: separator, skip_records_with_error: true, to_line: 5 * SAMPLE_ROWS };
  const rows = parseText(head, options)
    .filter((cells) => !cells.every(isBlank))
    .slice(0, SAMPLE_ROWS);
  const { index, known } = findHeader(rows, isKnown);
  const header = rows[index] ?? [];
  const agreeing = rows.slice(index).filter(({ length }) => length === header.length).length / (rows.length || 1);
  const isTable = header.length > 1 && header.some((cell) => /\p{L}/u.test(cell));
  // Any text is a table of one column, so that reading wins only if no other fits.
  const fit = isTable ? agreeing + header.length / 1e4 : agreeing * (header.length > 1 ? 0.1 : 0.2);
  return { separator, width: header.length, score: 2 * known + fit };
}

async function* rowsOf(texts: AsyncIterable<string>, skip: number, layout: Layout, limits: Limits): Rows {
  const parser = parse({ ...DIALECT, delimiter: layout.separator, max_record_size: longestRow(limits) });
  async function* body(): AsyncGenerator<string> {
    // The parser is slow on rows that are not as wide as its first, which may be a title. So it gets a row 0.
    yield `${layout.separator.repeat(Math.max(layout.width - 1, 0))}\n`;
    let [unskipped, rowLength, records] = [skip, 0, 0];
    for await (const text of texts) {
      // Its own bound on a row does not count separators.
      rowLength = parser.info.records === records ? rowLength + text.length : 0;
      ({ records } = parser.info);
      if (rowLength > longestRow(limits)) throw rowTooLong(limits, records);
      for (let start = unskipped; start < text.length; ) {
        // A piece must not end between the halves of a surrogate pair.
        const end = start + PIECE + Number(/[\ud800-\udbff]/.test(text.charAt(start + PIECE - 1)));
        yield text.slice(start, end);
        await nextTurn();
        start = end;
      }
      unskipped = 0;
    }
  }
  pipeline(body, parser, () => {});
  let number = 0;
  try {
    for await (const first of parser) {
      const rows: Row[] = [];
      for (let cells: string[] | null = first; cells; cells = parser.read())
        rows.push({ number: number++, content: cells });
      yield rows;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const row = parser.info.records;
    if (error.code === 'CSV_MAX_RECORD_SIZE') throw rowTooLong(limits, row);
    const fault = error.code === 'CSV_QUOTE_NOT_CLOSED' ? 'a quote that is never closed' : 'text after a closing quote';
    throw unreadable('csv', `row ${row} has ${fault}. A quote inside a quoted cell is written twice.`);
  }
}
