// The first and last lines of a backup, which stand around its entries. docs/backups.md states them.
import { z } from 'zod';

/** Rises when an earlier release would misread an entry. A new kind of entry needs no rise: the ending names it. */
export const BACKUP_FORMAT = 1;

export const NEWLINE = 10;
/** Neither line is ever longer. */
export const LONGEST_FRAME_LINE = 4_096;

export const HEADER = z.object({ kind: z.literal('tenantql-backup'), format: z.int().positive() });

export const ENDING = z.object({
  kind: z.literal('end'),
  /** Of the entries, by kind. */
  counts: z.record(z.string(), z.int().nonnegative()),
  /** In hex, of every byte before this line. */
  sha256: z.string(),
});

export type Header = z.infer<typeof HEADER>;
export type Ending = z.infer<typeof ENDING>;

/** Reads the first of a file's bytes. */
export function headerIn(head: Buffer): { line: Header; bytes: number } | undefined {
  return readLine(HEADER, head.subarray(0, head.indexOf(NEWLINE) + 1));
}

/** Reads the last of a file's bytes. */
export function endingIn(tail: Buffer): { line: Ending; bytes: number } | undefined {
  return tail.at(-1) === NEWLINE ? readLine(ENDING, tail.subarray(tail.lastIndexOf(NEWLINE, -2) + 1)) : undefined;
}

function readLine<T>(schema: z.ZodType<T>, text: Buffer): { line: T; bytes: number } | undefined {
  try {
    return { line: schema.parse(JSON.parse(text.toString())), bytes: text.length };
  } catch {
    return undefined;
  }
}
