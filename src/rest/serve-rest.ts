import { ApiError, badInput, quote, refusal } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { isObject } from '../base/json.ts';
import { allowMethods, sendProblem } from '../base/problem.ts';
import { mapInSlices } from '../base/time-slice.ts';
import { type EntityRecord, ID } from '../fields/system-fields.ts';
import type { Entity } from '../model/model.ts';
import { asInput } from '../plan/as-input.ts';
import { inputFieldsOf } from '../plan/plan-write.ts';
import { decodeSegment, entityInPath } from '../records/entity-in-path.ts';
import type { Records } from '../records/records.ts';
import { notFound } from '../records/write/conflicts.ts';
import { listRequest } from './list-request.ts';
import { inParameterNames, Parameters } from './parameters.ts';
import { relativeKeysOf } from './relative-keys.ts';
import { Shape } from './shape.ts';

interface Call {
  readonly exchange: Exchange;
  readonly records: Records;
  readonly entity: Entity;
  /** Empty for a call on the whole collection. */
  readonly id: string;
  readonly parameters: Parameters;
  readonly shape: Shape;
}

type Methods = Readonly<Record<string, (call: Call) => Promise<void>>>;

const VERSION = ['_version'];
const ON_COLLECTION: Methods = { GET: list, HEAD: list, POST: create };
const ON_RECORD: Methods = { GET: get, HEAD: get, PATCH: update, PUT: replace, DELETE: remove };

/** `/rest/{entity}[/{id}]` */
export async function serveRest(exchange: Exchange, records: Records, segments: readonly string[]): Promise<void> {
  const entity = entityInPath(records.access.model, segments[0]);
  if (segments.slice(2).some(Boolean)) {
    throw new ApiError('NOT_FOUND', `Nothing is at ${quote(exchange.path)}. A slash in an id is written %2F.`);
  }
  const id = decodeSegment(segments[1] ?? '');
  const methods = id ? ON_RECORD : ON_COLLECTION;
  if (!allowMethods(exchange, Object.keys(methods))) return;
  const handle = methods[exchange.request.method ?? ''];
  Object.assign(exchange.summary, { operation: handle?.name, name: entity.name });
  const parameters = new Parameters(exchange.search, handle === list);
  const shape = Shape.of(entity, parameters, records.access);
  await handle?.({ exchange, records, entity, id, parameters, shape });
}

export function refuseRest(exchange: Exchange, error: ApiError): void {
  sendProblem(exchange, error, error.issues[0]?.rule === 'ifVersion' ? 412 : undefined);
}

/** The request's path as the caller sent it: a host such as Express takes its mount point off. */
export function publicPath({ request, path }: Exchange): string {
  return (request as { originalUrl?: string }).originalUrl?.split('?', 1)[0] ?? path;
}

async function list({ exchange, records, entity, parameters, shape }: Call): Promise<void> {
  const isCounted = parameters.isOn('_count');
  const request = listRequest(entity, records.access.model, parameters);
  let page: ReturnType<Records['read']['list']>;
  try {
    page = records.read.list(entity.name, request, shape.selected);
  } catch (error) {
    throw inParameterNames(error, parameters.one('_where') !== undefined);
  }
  const [found, hasNextPage, hasPreviousPage, totalCount] = await Promise.all([
    page.records(),
    page.hasNextPage(),
    page.hasPreviousPage(),
    isCounted ? page.totalCount() : undefined,
  ]);
  records.budget.spend(found.length);
  const pageInfo = { hasNextPage, hasPreviousPage, startCursor: page.cursorAt(0), endCursor: page.cursorAt(-1) };
  await exchange.streamJson(200, { data: await shape.applyToFound(found, records), pageInfo, totalCount });
}

async function get({ exchange, records, entity, id, shape }: Call): Promise<void> {
  const record = await records.read.get(entity.name, id, shape.selected && [...shape.selected, ...VERSION]);
  if (!record) throw notFound(entity, id);
  const [shaped] = await shape.applyToFound([record], records);
  await exchange.streamJson(200, shaped, { etag: etagOf(record) });
}

async function create(call: Call): Promise<void> {
  const { exchange, records, entity, shape } = call;
  const [body, fields] = [await exchange.json(), inputFieldsOf(entity)];
  if (!Array.isArray(body)) return sendWritten(call, 201, await records.create(entity.name, asInput(body, fields)));
  const inputs = await mapInSlices(body, (item) => asInput(item, fields));
  await exchange.streamJson(201, await shape.applyToWritten(await records.createMany(entity.name, inputs), records));
}

async function update(call: Call): Promise<void> {
  const { records, entity, id } = call;
  const body = await bodyOf(call);
  const relative: Record<string, unknown> = {};
  for (const [verb, key] of relativeKeysOf(entity)) {
    if (!Object.hasOwn(body, key)) continue;
    relative[verb] = body[key];
    delete body[key];
  }
  const options = { ...relative, ifVersion: await versionToMatch(call) };
  await sendWritten(call, 200, await records.update(entity.name, id, body, options));
}

async function replace(call: Call): Promise<void> {
  const { exchange, records, entity, id } = call;
  const input = { ...(await bodyOf(call)), id };
  if (exchange.request.headers['if-none-match'] === '*') {
    const isTaken = (error: unknown): boolean =>
      error instanceof ApiError && error.code === 'CONFLICT' && error.issues[0]?.path[0] === ID.name;
    const record = await records.create(entity.name, input).catch((error: unknown) => {
      throw isTaken(error) ? failedCondition('If-None-Match', 'the record exists.') : error;
    });
    return sendWritten(call, 201, record);
  }
  const options = { replace: true, ifVersion: await versionToMatch(call) };
  const { record, outcome } = await records.upsert(entity.name, input, options);
  await sendWritten(call, outcome === 'created' ? 201 : 200, record);
}

async function remove(call: Call): Promise<void> {
  await call.records.delete(call.entity.name, call.id, await versionToMatch(call));
  call.exchange.response.writeHead(204).end();
}

/** The body of a call on one record, whose id only the path gives. */
async function bodyOf({ exchange, entity }: Call): Promise<Record<string, unknown>> {
  const fields = inputFieldsOf(entity);
  const body = asInput(await exchange.json(), fields);
  if (!isObject(body)) throw badInput([], 'type', `expected an object, got ${quote(body)}.`);
  return Object.fromEntries(Object.entries(body).filter(([key]) => fields.keys.get(key) !== ID));
}

/** Proxies weaken an ETag when they compress, so a weak one counts too. */
async function versionToMatch({ exchange, records, entity, id }: Call): Promise<number | undefined> {
  const tags = exchange.request.headers['if-match']?.split(',').map((tag) => tag.trim().replace(/^W\/|"/g, ''));
  if (!tags) return undefined;
  if (/^[1-9]\d{0,14}$/.test(tags.join())) return Number(tags[0]);
  const version = (await records.read.get(entity.name, id, VERSION))?._version;
  if (version !== undefined && (tags.includes('*') || tags.includes(String(version)))) return version;
  throw failedCondition('If-Match', version ? `the record is at version ${version}.` : 'the record does not exist.');
}

function failedCondition(header: string, message: string): ApiError {
  return refusal('CONFLICT', [{ path: [header], rule: 'ifVersion', message }]);
}

async function sendWritten(
  { exchange, records, id, shape }: Call,
  status: number,
  record: EntityRecord,
): Promise<void> {
  const path = publicPath(exchange).replace(/\/+$/, '');
  const location = id ? path : `${path}/${encodeURIComponent(record.id)}`;
  const [shaped] = await shape.applyToWritten([record], records);
  await exchange.streamJson(status, shaped, { etag: etagOf(record), ...(status === 201 && { location }) });
}

function etagOf({ _version }: EntityRecord): string {
  return `"${_version}"`;
}
