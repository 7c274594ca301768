import { posix } from 'node:path';
import type { Limits } from '../../base/limits.ts';
import type { Scratch } from '../scratch.ts';
import { Spool } from '../spool.ts';
import {
  type Cell,
  type DataFile,
  longestRow,
  MOST_COLUMNS,
  type Rows,
  rowTooLong,
  type Sheet,
  textOf,
} from './sheet.ts';
import { type NumberFormat, numberCell, numberFormat } from './xlsx-numbers.ts';
import { type Attributes, damaged, type XmlHandler, ZipOfXml } from './zip-of-xml.ts';

// Excel's own bounds.
const LONGEST_TEXT = 32_767;
const MOST_STYLES = 65_490;

export interface WorkbookSheet extends Sheet {
  readonly name: string;
  readonly isHidden: boolean;
  isEmpty(): Promise<boolean>;
}

interface Workbook {
  readonly zip: ZipOfXml;
  readonly limits: Limits;
  readonly isFrom1904: boolean;
  /** By a cell's style. */
  readonly formats: readonly NumberFormat[];
  /** The texts that cells share, which may be most of the file. */
  readonly texts: Spool;
}

export async function readXlsx(file: DataFile, scratch: Scratch, limits: Limits): Promise<WorkbookSheet[]> {
  const zip = await ZipOfXml.open(file, limits);
  const main = (await relationsOf(zip, '')).find(({ type }) => type === 'officeDocument')?.path ?? 'xl/workbook.xml';
  const elements = await elementsOf(zip, main, ['sheet', 'workbookPr']);
  const relations = await relationsOf(zip, main);
  const pathOf = (wanted: string): string | undefined => relations.find(({ type }) => type === wanted)?.path;
  const workbook: Workbook = {
    zip,
    limits,
    isFrom1904: elements.some(({ date1904 }) => date1904 === '1' || date1904 === 'true'),
    formats: await formatsOf(zip, pathOf('styles')),
    texts: await sharedTexts(zip, pathOf('sharedStrings'), new Spool(await scratch(), limits)),
  };
  const paths = new Map(relations.filter(({ type }) => type === 'worksheet').map(({ id, path }) => [id, path]));
  return elements.flatMap((sheet): WorkbookSheet[] => {
    const id = Object.entries(sheet).find(([attribute]) => attribute.endsWith(':id'))?.[1];
    const path = paths.get(id);
    paths.delete(id);
    if (!path || sheet.name === undefined) return [];
    const isEmpty = async (): Promise<boolean> => {
      for await (const rows of rowsOf(workbook, path)) if (rows.length) return false;
      return true;
    };
    const read: Sheet['read'] = async () => ({ kind: 'cells', rows: rowsOf(workbook, path) });
    return [{ name: sheet.name, isHidden: (sheet.state ?? 'visible') !== 'visible', isEmpty, read }];
  });
}

/** The attributes of each element with one of `names`, or `parent/name`, in a part that describes the workbook. */
async function elementsOf(zip: ZipOfXml, path: string, names: readonly string[]): Promise<Attributes[]> {
  if ((zip.sizeOf(path) ?? 0) > 32 * 2 ** 20) throw damaged(`${path} is too large`);
  const [elements, parents]: [Attributes[], string[]] = [[], []];
  const open: XmlHandler['open'] = (name, attributes) => {
    if (names.includes(name) || names.includes(`${parents.at(-1)}/${name}`)) elements.push(attributes);
    if (elements.length > 2 * MOST_STYLES) throw damaged(`${path} is too large`);
    parents.push(name);
  };
  for await (const _ of zip.parse(path, { open, close: () => parents.pop() }));
  return elements;
}

async function relationsOf(zip: ZipOfXml, owner: string): Promise<{ id?: string; type: string; path: string }[]> {
  const folder = posix.dirname(owner);
  const index = posix.join(folder, '_rels', `${posix.basename(owner)}.rels`);
  return (await elementsOf(zip, index, ['Relationship'])).map(({ Id, Type = '', Target = '' }) => ({
    id: Id,
    type: posix.basename(Type),
    path: Target.startsWith('/') ? Target.slice(1) : posix.join(folder, Target),
  }));
}

async function formatsOf(zip: ZipOfXml, path: string | undefined): Promise<NumberFormat[]> {
  const elements = path ? await elementsOf(zip, path, ['numFmts/numFmt', 'cellXfs/xf']) : [];
  const codes = new Map(elements.flatMap(({ numFmtId, formatCode }) => (formatCode ? [[numFmtId, formatCode]] : [])));
  const styles = elements.filter(({ formatCode }) => formatCode === undefined);
  return styles.map(({ numFmtId }) => numberFormat(Number(numFmtId), codes.get(numFmtId)));
}

/** Gathers a cell's value, or its runs of text without their reading aids. */
class ValueReader {
  #text: string | undefined;
  #isInValue = false;
  #isInAid = false;

  open(name: string): void {
    if (name === 'rPh') this.#isInAid = true;
    this.#isInValue = name === 'v' || (name === 't' && !this.#isInAid);
    if (this.#isInValue) this.#text ??= '';
  }

  readonly text = (text: string): void => {
    if (this.#isInValue) this.#text += text;
    if ((this.#text?.length ?? 0) > 2 * LONGEST_TEXT) throw damaged('a cell is too long');
  };

  close(name: string): void {
    if (name === 'rPh') this.#isInAid = false;
    this.#isInValue = false;
  }

  take(): string | undefined {
    const text = this.#text?.replace(/_x([\da-f]{4})_/gi, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));
    this.#text = undefined;
    return text?.trim();
  }
}

async function sharedTexts(zip: ZipOfXml, path: string | undefined, texts: Spool): Promise<Spool> {
  if (!path || zip.sizeOf(path) === undefined) return texts;
  const value = new ValueReader();
  const close = (name: string): void => {
    value.close(name);
    if (name === 'si') texts.add(value.take() ?? '');
  };
  for await (const _ of zip.parse(path, { open: (name) => value.open(name), text: value.text, close })) {
    await texts.flush();
  }
  return texts;
}

/** A row whose shared texts are still their numbers. */
interface RawRow {
  readonly number: number;
  readonly cells: Map<number, Cell | number>;
  size: number;
}

async function* rowsOf(workbook: Workbook, path: string): Rows {
  const { zip, texts, limits } = workbook;
  const value = new ValueReader();
  const ended: RawRow[] = [];
  let row: RawRow = { number: 0, cells: new Map(), size: 0 };
  let [column, attributes, hasFormula]: [number, Attributes, boolean] = [-1, {}, false];
  const open: XmlHandler['open'] = (name, given) => {
    value.open(name);
    if (name === 'f') hasFormula = true;
    else if (name === 'row')
      [row, column] = [{ number: Number(given.r) || row.number + 1, cells: new Map(), size: 0 }, -1];
    else if (name === 'c') [column, attributes, hasFormula] = [columnOf(given.r) ?? column + 1, given, false];
  };
  const close = (name: string): void => {
    value.close(name);
    if (name === 'row' && row.cells.size) ended.push(row);
    if (name !== 'c') return;
    const cell = cellOf(value.take(), attributes, hasFormula, workbook);
    if (cell === '') return;
    if (column >= MOST_COLUMNS) throw damaged('it has too many columns');
    row.cells.set(column, cell);
    row.size += typeof cell === 'number' ? texts.sizeOf(cell) : textOf(cell).length;
    if (row.size > longestRow(limits)) throw rowTooLong(limits, row.number);
  };
  for await (const _ of zip.parse(path, { open, text: value.text, close })) {
    while (ended.length) {
      let size = 0;
      const full = ended.findIndex((each) => {
        size += each.size + Math.max(...each.cells.keys());
        return size > 2 ** 18;
      });
      yield await withSharedTexts(ended.splice(0, full + 1 || ended.length), texts);
    }
  }
}

async function withSharedTexts(rows: readonly RawRow[], texts: Spool): Promise<{ number: number; content: Cell[] }[]> {
  const wanted = [...new Set(rows.flatMap(({ cells }) => [...cells.values()]))].filter(
    (cell) => typeof cell === 'number',
  );
  const shared = new Map((await texts.read(wanted)).map((text, index) => [wanted[index], text]));
  return rows.map(({ number, cells }) => {
    const content = new Array<Cell>(Math.max(...cells.keys()) + 1).fill('');
    for (const [column, cell] of cells) content[column] = typeof cell === 'number' ? (shared.get(cell) ?? '') : cell;
    return { number, content };
  });
}

function columnOf(address: string | undefined): number | undefined {
  const letters = address && /^[A-Z]+/.exec(address)?.[0];
  return letters ? [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0) - 1 : undefined;
}

function cellOf(text: string | undefined, { t, s }: Attributes, hasFormula: boolean, book: Workbook): Cell | number {
  if (!text)
    return hasFormula && (t !== 'str' || text === undefined) ? ['error', 'a formula with no saved result'] : '';
  switch (t) {
    case 's':
      if (/^\d+$/.test(text) && Number(text) < book.texts.length) return Number(text);
      throw damaged('a cell refers to a text that is not there');
    case 'str':
    case 'inlineStr':
      return text;
    case 'b':
      return ['boolean', String(text === '1' || text === 'true')];
    case 'd':
      return ['date', text];
    case 'e':
      return ['error', text];
    default:
      return numberCell(text, book.formats[Number(s ?? 0)] ?? 0, book.isFrom1904);
  }
}
