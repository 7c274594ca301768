// What a backup holds. These shapes are part of its file format, which docs/backups.md states, and are kept for ever.
import { z } from 'zod';
import { ApiError } from '../../base/errors.ts';
import { isObject, type JsonObject } from '../../base/json.ts';
import { toInstant } from '../../fields/datetime.ts';
import { parseId } from '../../fields/id.ts';
import { externalIdFault } from '../external-ids.ts';

const OBJECT = z.custom<JsonObject>(isObject, 'expected an object');
const COUNT = z.int32().positive();
const HASH = z.string().regex(/^[\w-]{43}$/, 'expected a SHA-256 hash in base64url');
const INSTANT = z
  .string()
  .refine((text) => toInstant(text) === text, 'expected a time such as 2024-03-01T09:30:00.000Z');

const VERSION = z.strictObject({
  kind: z.literal('version'),
  version: COUNT,
  appliedAt: INSTANT,
  origin: z.enum(['file', 'api']),
  fileHash: HASH.optional(),
  basesHash: HASH.optional(),
  model: OBJECT,
  bases: OBJECT,
  layout: OBJECT,
});

const KEY = z.strictObject({
  kind: z.literal('key'),
  id: z.uuid(),
  hash: HASH,
  role: z.string().min(1).optional(),
  createdAt: INSTANT,
});

const EXTERNAL_ID = z.strictObject({
  kind: z.literal('externalId'),
  externalId: z.string().refine((text) => !externalIdFault(text), 'expected a text of 1 to 256 characters'),
});

const RECORD = z.strictObject({
  kind: z.literal('record'),
  entity: z.string(),
  id: z.string().refine((id) => parseId(id) === id, 'expected an id of 1 to 128 characters'),
  version: COUNT,
  createdAt: INSTANT,
  updatedAt: INSTANT,
  values: OBJECT,
});

export const ENTRY = z.discriminatedUnion('kind', [VERSION, KEY, EXTERNAL_ID, RECORD]);
export const KINDS: readonly string[] = ENTRY.options.map(({ shape }) => shape.kind.value);

export type Entry = z.infer<typeof ENTRY>;
export type EntryOf<Kind extends Entry['kind']> = Extract<Entry, { kind: Kind }>;

export interface Line<Of extends Entry = Entry> {
  readonly number: number;
  readonly entry: Of;
}

/** A backup that is known to be whole. What its entries say has not been checked. */
export interface Backup {
  /** The version that was being served. */
  readonly current: Line<EntryOf<'version'>>;
  /** Gives every line, `current` first. The memory of a batch is counted until `take` answers. */
  eachBatch(take: (lines: readonly Line[]) => Promise<void>): Promise<void>;
}

/** Says where in the backup a refusal comes from. */
export function atLine(number: number, error: unknown): unknown {
  if (!(error instanceof ApiError) || error.code === 'UNAVAILABLE') return error;
  return new ApiError(error.code, `Line ${number} of the backup: ${error.message}`, error.issues);
}
