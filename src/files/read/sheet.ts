import type { FileHandle } from 'node:fs/promises';
import { ApiError, badInput } from '../../base/errors.ts';
import { type Limits, limitExceeded } from '../../base/limits.ts';

/** As in Excel. */
export const MOST_COLUMNS = 16_384;

/** A file to read: some bytes of an open file. */
export interface DataFile {
  /** What messages call it. Without its extension, it names the entity. */
  readonly name: string;
  readonly handle: FileHandle;
  readonly start: number;
  readonly size: number;
}

/** What settles a file that could be read in two ways. Each is a flag of `import` and `infer`. */
export interface ReadOptions {
  readonly encoding?: string;
  readonly sheet?: string;
  readonly decimal?: 'point' | 'comma';
  readonly dateOrder?: 'dmy' | 'mdy';
}

/** Text as someone typed it, or a value whose kind a workbook recorded, in its one plain spelling. */
export type Cell = string | readonly [kind: 'number' | 'date' | 'boolean' | 'error', text: string];

export interface Row<Content = readonly Cell[]> {
  /** As a spreadsheet numbers it. In JSON Lines it is the line, and in a JSON array the position, from 1. */
  readonly number: number;
  readonly content: Content;
}

export type Rows<Content = readonly Cell[]> = AsyncIterable<readonly Row<Content>[]>;

/** Whether a header names something. It helps to find the row of headers, and the separator. */
export type IsKnown = (header: string) => boolean;

export type SheetContent =
  | { readonly kind: 'cells'; readonly rows: Rows; readonly separator?: string }
  | { readonly kind: 'json'; readonly rows: Rows<string> };

/** One entity's rows: a text file, or a sheet of a workbook. */
export interface Sheet {
  /** Only a workbook's sheets have names. */
  readonly name?: string;
  read(isKnown: IsKnown): Promise<SheetContent>;
}

export function textOf(cell: Cell | undefined): string {
  return typeof cell === 'string' ? cell : (cell?.[1] ?? '');
}

export function isBlank(cell: Cell | undefined): boolean {
  return !textOf(cell).trim();
}

/** 0 is A, and 26 is AA. */
export function columnLetters(index: number): string {
  return (index < 26 ? '' : columnLetters(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + (index % 26));
}

/** A fault of the whole file, which no row can be read past. */
export function unreadable(rule: string, message: string): ApiError {
  return badInput([], rule, message);
}

/** Puts a file's name before what is wrong with it. */
export async function inFile<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const issues = error.issues.map((issue) => ({ file: name, ...issue }));
    throw new ApiError(error.code, `${name}: ${error.message}`, issues);
  }
}

/** Text takes more room than the record that it stands for. */
export function longestRow({ RECORD_SIZE }: Limits): number {
  return Math.min(Math.max(2 * RECORD_SIZE, 2 ** 20), 2 ** 28);
}

export function rowTooLong(limits: Limits, row: number): ApiError {
  return limitExceeded(limits, 'RECORD_SIZE', `row ${row} is too long, or a quote in it is never closed`);
}

const CHUNK_BYTES = 32 * 1024;

/** Other requests get their turn between two chunks. */
export async function* chunksOf({ handle, start, size }: DataFile): AsyncGenerator<Buffer> {
  for (let offset = 0; offset < size; offset += CHUNK_BYTES) {
    const length = Math.min(CHUNK_BYTES, size - offset);
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, start + offset);
    yield buffer.subarray(0, bytesRead);
  }
}

export async function headOf(file: DataFile): Promise<Buffer> {
  return (await chunksOf(file).next()).value ?? Buffer.alloc(0);
}
