import { once } from 'node:events';
import { stringify } from 'csv-stringify/sync';
import { ApiError } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { type Json, memberOf } from '../base/json.ts';
import { allowMethods } from '../base/problem.ts';
import { giveWay } from '../base/time-slice.ts';
import type { Field } from '../fields/field.ts';
import { type EntityRecord, ID, SYSTEM_FIELDS } from '../fields/system-fields.ts';
import type { Entity } from '../model/model.ts';
import { type Scope, withMemory } from '../records/access.ts';
import { entityInPath } from '../records/entity-in-path.ts';
import { Records } from '../records/records.ts';
import { guard } from './cells/formula-guard.ts';
import { isJsonInCells } from './cells/read-cell.ts';
import { JSON_LINES } from './import/serve-import.ts';
import { oneOf, readQuery } from './read-query.ts';

const LONGEST_PAUSE_MS = 5 * 60_000;
const BYTES_AT_ONCE = 64 * 1024;
const MOST_ROWS_AT_ONCE = 50;

interface Format {
  readonly mediaType: string;
  readonly start: string;
  rows(records: readonly EntityRecord[], isFirst: boolean): string;
  readonly end: string;
}

const FORMATS = {
  csv: csvOf,
  json: (): Format => ({
    mediaType: 'application/json',
    start: '[',
    rows: (records, isFirst) => `${isFirst ? '' : ','}\n${records.map((record) => JSON.stringify(record)).join(',\n')}`,
    end: '\n]\n',
  }),
  jsonl: (): Format => ({
    mediaType: JSON_LINES,
    start: '',
    rows: (records) => records.map((record) => `${JSON.stringify(record)}\n`).join(''),
    end: '',
  }),
};

/** `/export/{entity}`. A failure part of the way breaks the connection, so that half a file never passes for a whole one. */
export async function serveExport(exchange: Exchange, records: Records, segments: readonly string[]): Promise<void> {
  if (!allowMethods(exchange, ['GET'])) return;
  const { response, signal } = exchange;
  const { model, scope, now } = records.access;
  const entity = entityInPath(model, segments.filter(Boolean).join('/'));
  const { format: extension = 'csv' } = readQuery(exchange.search, { format: oneOf('csv', 'json', 'jsonl') });
  Object.assign(exchange.summary, { operation: 'export', name: entity.name });
  const format = FORMATS[extension](entity);
  const total = await withMemory(scope, (step) => countOf(new Records({ ...step, now }), entity));
  response.writeHead(200, {
    'content-type': `${format.mediaType}; charset=utf-8`,
    'content-disposition': `attachment; filename="${entity.name}.${extension}"`,
    'x-content-type-options': 'nosniff',
    ...(total !== undefined && { 'x-total-count': total }),
  });
  // A reader that has stopped must not keep the tenant's turn.
  response.setTimeout(LONGEST_PAUSE_MS, () => response.destroy());
  response.write(format.start);
  let last: string | undefined;
  do {
    const after = last;
    last = await withMemory(
      await renewed(scope),
      (step) => sendBatch(exchange, new Records({ ...step, now }), entity, format, after),
      {
        isPatient: true,
      },
    );
    if (response.writableNeedDrain)
      await scope.tenant.database.memory.whileUnsent(response.writableLength, once(response, 'drain', { signal }));
  } while (last !== undefined);
  response.end(format.end);
}

/** Throws for a key that was revoked, and under another model, whose rows would not fit the file's start. */
async function renewed(scope: Scope): Promise<Scope> {
  const now = await scope.renew();
  const [{ since, version }, was] = [now.tenant, scope.tenant];
  if (since === was.since && version === was.version) return now;
  throw new ApiError('CONFLICT', 'The model changed.');
}

/** Gives the id of its last record, or nothing at the end. */
async function sendBatch(
  { response }: Exchange,
  records: Records,
  entity: Entity,
  format: Format,
  after?: string,
): Promise<string | undefined> {
  const batch = await records.read.batch(entity.name, after);
  for (let [from, count] = [0, 1]; from < batch.length; ) {
    // As bytes, what the reader has not taken yet is outside the heap.
    const piece = Buffer.from(format.rows(batch.slice(from, from + count), !from && after === undefined));
    response.write(piece);
    from += count;
    count = Math.min(Math.ceil((count * BYTES_AT_ONCE) / piece.length), MOST_ROWS_AT_ONCE);
    await giveWay();
  }
  return batch.at(-1)?.id;
}

/** Only progress needs it, so a count that takes too long is done without. */
async function countOf(records: Records, entity: Entity): Promise<number | undefined> {
  try {
    return await records.read.list(entity.name, {}).totalCount();
  } catch (error) {
    if (error instanceof ApiError && error.code === 'LIMIT_EXCEEDED') return undefined;
    throw error;
  }
}

function csvOf(entity: Entity): Format {
  const fields = [ID, ...entity.fields.all, ...SYSTEM_FIELDS.filter((field) => field !== ID)];
  // Quotes keep spaces at the ends of a text, and keep it whole in a spreadsheet that splits at semicolons or tabs.
  const options = { quoted_match: /^\s|\s$|[;\t\r\n]/ };
  const cellsOf = (record: EntityRecord): string[] =>
    fields.map((field) => cellOf(field, memberOf(record, field.name)));
  return {
    mediaType: 'text/csv',
    start: stringify([fields.map(({ name }) => name)]),
    rows: (records) => stringify(records.map(cellsOf), options),
    end: '',
  };
}

function cellOf(field: Field, value: Json): string {
  if (value === null) return '';
  if (isJsonInCells(field)) return guard(JSON.stringify(value));
  // A negative number is no formula.
  return field.type.total ? String(value) : guard(String(value));
}
