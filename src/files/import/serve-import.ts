import { ApiError } from '../../base/errors.ts';
import type { Exchange } from '../../base/exchange.ts';
import { allowMethods, problemOf } from '../../base/problem.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { entityInPath } from '../../records/entity-in-path.ts';
import type { Records } from '../../records/records.ts';
import { oneOf, readQuery, SWITCH, TEXT } from '../read-query.ts';
import { withScratch } from '../scratch.ts';
import { receiveFiles } from './receive-files.ts';
import type { ImportProgress } from './report.ts';
import { runImport } from './run-import.ts';

export const JSON_LINES = 'application/x-ndjson';

const PROGRESS_EVERY_MS = 100;

const OPTIONS = {
  on: TEXT,
  sheet: TEXT,
  encoding: TEXT,
  resume: TEXT,
  decimal: oneOf('point', 'comma'),
  dateOrder: oneOf('dmy', 'mdy'),
  skipBad: SWITCH,
  ignoreUnknown: SWITCH,
  dryRun: SWITCH,
};

// A tenant's imports take turns in each replica, which bounds the memory and the time that they take from others.
const turns = new WeakMap<object, Semaphore>();

/** `/import[/{entity}]`. A caller that accepts JSON Lines gets lines of progress, then a `report` or a `problem`. */
export async function serveImport(exchange: Exchange, { access }: Records, segments: readonly string[]): Promise<void> {
  if (!allowMethods(exchange, ['POST'])) return;
  const { request, response, signal } = exchange;
  const entity = segments.some(Boolean) ? entityInPath(access.model, segments.filter(Boolean).join('/')) : undefined;
  const options = { ...readQuery(exchange.search, OPTIONS), entity };
  Object.assign(exchange.summary, { operation: 'import', name: entity?.name });
  if (!(entity ? [entity] : access.model.entities).some(({ grants }) => grants.create || grants.update)) {
    throw new ApiError('FORBIDDEN', `This role may not write ${entity?.name ?? 'any'} records.`);
  }

  const isStreamed = request.headers.accept?.includes(JSON_LINES) ?? false;
  const sendLine = (line: object): void => {
    if (!response.headersSent) response.writeHead(200, { 'content-type': JSON_LINES, 'x-accel-buffering': 'no' });
    response.write(`${JSON.stringify(line)}\n`);
  };
  let last: { phase?: string; at: number } = { at: 0 };
  const report = (progress: ImportProgress): void => {
    signal.throwIfAborted();
    const isDue = performance.now() - last.at >= PROGRESS_EVERY_MS && !response.writableNeedDrain;
    if (!isStreamed || (progress.phase === last.phase && progress.done !== progress.total && !isDue)) return;
    last = { phase: progress.phase, at: performance.now() };
    sendLine({ progress });
  };

  try {
    const result = await withScratch(async (scratch) => {
      const upload = await receiveFiles(exchange, entity?.name, await scratch());
      const { database } = access.scope.tenant;
      const turn = turns.get(database) ?? new Semaphore(1);
      turns.set(database, turn);
      return turn.run(() => runImport(upload, options, { access, scratch, report }), { signal });
    });
    if (!isStreamed) return exchange.sendJson(200, result);
    sendLine({ report: result });
  } catch (error) {
    if (!response.headersSent || !(error instanceof ApiError)) throw error;
    if (error.cause && !signal.aborted) exchange.log.error({ err: error.cause }, 'Unexpected error.');
    exchange.summary.code = error.code;
    sendLine({ problem: problemOf(error) });
  }
  response.end();
}
