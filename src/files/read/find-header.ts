import { type Cell, type IsKnown, isBlank, textOf } from './sheet.ts';

/** How many rows with content are looked at. */
export const SAMPLE_ROWS = 100;

export interface Header {
  /** Its position among the rows. */
  readonly index: number;
  /** How many of its cells are known. */
  readonly known: number;
}

/** Finds the row of headers below any title: the first that names the most fields, or else the first full one. */
export function findHeader(rows: readonly (readonly Cell[])[], isKnown: IsKnown): Header {
  const counts = rows.map((cells) => [...new Set(cells.map((cell) => textOf(cell).trim()))].filter(isKnown).length);
  const known = Math.max(0, ...counts);
  if (known) return { index: counts.indexOf(known), known };

  const widths = rows.map((cells) => cells.findLastIndex((cell) => !isBlank(cell)) + 1).sort((a, b) => a - b);
  const width = widths[Math.floor(widths.length * 0.7)] ?? 0;
  const isFull = (cells: readonly Cell[]): boolean => {
    const filled = cells.filter((cell) => !isBlank(cell));
    // A table may stand some columns in, and its first column may be a row index with no header.
    const margin = cells.findIndex((cell) => !isBlank(cell));
    const isTitle = (width > 2 && filled.length === 1) || (width > 1 && textOf(filled[0]).endsWith(':'));
    return !isTitle && filled.length > width / 2 - margin && cells.findLastIndex((cell) => !isBlank(cell)) + 1 >= width;
  };
  return { index: Math.max(rows.findIndex(isFull), 0), known };
}
