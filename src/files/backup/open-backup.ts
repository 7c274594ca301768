import { isUtf8 } from 'node:buffer';
import { checkJsonShapeInSteps } from '../../base/body.ts';
import { badInput } from '../../base/errors.ts';
import { type Limits, limitExceeded } from '../../base/limits.ts';
import { type TenantMemory, weighJson } from '../../base/memory.ts';
import { parseJsonInSteps } from '../../base/parse-json.ts';
import { readWith } from '../../base/read-with.ts';
import { finishInSlices, type Steps } from '../../base/steps.ts';
import { atLine, type Backup, ENTRY, type Entry, KINDS, type Line } from '../../tenants/backups/entries.ts';
import { chunksOf, type DataFile } from '../read/sheet.ts';
import { checkFrame } from './check-frame.ts';
import { NEWLINE } from './frame.ts';

const BYTES_OF_A_BATCH = 256 * 1024;
// Escapes and the names of fields make a record longer here than it is in MongoDB.
const GROWTH = 8;
const LARGEST_DOCUMENT = 16 * 1024 * 1024;
// The header has the first.
const FIRST_LINE = 2;

/** Lines, each with its end, and the memory that they will take. */
interface Batch {
  readonly chunks: readonly Buffer[];
  readonly weight: number;
}

interface Context {
  readonly limits: Limits;
  readonly memory: TenantMemory;
}

export async function openBackup(file: DataFile, context: Context): Promise<Backup> {
  const { body, counts } = await checkFrame(file);
  const { value: first } = await batchesIn(body, context.limits).next();
  const current = first && (await withLines(first, FIRST_LINE, context, async ([line]) => line));
  if (current?.entry.kind !== 'version')
    throw badInput([], 'order', 'The backup does not begin with a version of its model.');
  return {
    current: { number: current.number, entry: current.entry },
    async eachBatch(take) {
      const found = new Map<string, number>();
      let next = FIRST_LINE;
      for await (const batch of batchesIn(body, context.limits)) {
        await withLines(batch, next, context, (lines) => {
          for (const { entry } of lines) found.set(entry.kind, (found.get(entry.kind) ?? 0) + 1);
          next += lines.length;
          return take(lines);
        });
      }
      for (const kind of KINDS) {
        const [has, should] = [found.get(kind) ?? 0, counts[kind] ?? 0];
        if (has !== should)
          throw badInput(
            [],
            'counts',
            `The backup has ${has} entries of the kind "${kind}", and should have ${should}.`,
          );
      }
    },
  };
}

async function* batchesIn(body: DataFile, limits: Limits): AsyncGenerator<Batch, undefined> {
  let [chunks, size, weight, ofLastLine]: [Buffer[], number, number, number] = [[], 0, 0, 0];
  const add = (chunk: Buffer): void => {
    chunks.push(chunk);
    size += chunk.length;
    weight += weighJson(chunk);
  };
  for await (const chunk of chunksOf(body)) {
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    if (ofLastLine > longestLine(limits)) throw tooLarge(limits);
    ofLastLine = end ? chunk.length - end : ofLastLine + chunk.length;
    add(chunk.subarray(0, end));
    if (end && size >= BYTES_OF_A_BATCH) {
      yield { chunks, weight };
      [chunks, size, weight] = [[], 0, 0];
    }
    add(chunk.subarray(end));
  }
  if (size) yield { chunks, weight };
}

function withLines<T>(
  { chunks, weight }: Batch,
  firstNumber: number,
  { limits, memory }: Context,
  work: (lines: readonly Line[]) => Promise<T>,
): Promise<T> {
  return memory.reserve({ isPatient: true }, async (reservation) => {
    await reservation.take(weight);
    return work(await finishInSlices(readLines(Buffer.concat(chunks), firstNumber, limits)));
  });
}

function* readLines(bytes: Buffer, firstNumber: number, limits: Limits): Steps<Line[]> {
  if (!isUtf8(bytes)) throw badInput([], 'encoding', 'The backup is not UTF-8.');
  const lines: Line[] = [];
  for (let start = 0; start < bytes.length; yield) {
    const [number, end] = [firstNumber + lines.length, bytes.indexOf(NEWLINE, start) + 1 || bytes.length];
    try {
      lines.push({ number, entry: yield* readEntry(bytes.toString('utf8', start, end), limits) });
    } catch (error) {
      throw atLine(number, error);
    }
    start = end;
  }
  return lines;
}

function* readEntry(text: string, limits: Limits): Steps<Entry> {
  if (text.length > BYTES_OF_A_BATCH) {
    try {
      // It bounds the objects, which take far more memory than their text. Depth is checked with the values.
      yield* checkJsonShapeInSteps(text, { ...limits, BODY: longestLine(limits), JSON_DEPTH: Infinity });
    } catch {
      throw tooLarge(limits);
    }
  }
  return readWith(ENTRY, yield* parseJsonInSteps(text));
}

/** A line holds a record, or a model. */
function longestLine({ RECORD_SIZE, BODY }: Limits): number {
  return GROWTH * Math.min(Math.max(RECORD_SIZE, BODY), LARGEST_DOCUMENT);
}

function tooLarge(limits: Limits): Error {
  return limitExceeded(limits, 'RECORD_SIZE', 'A line of the backup is too large for the bytes of a record');
}
