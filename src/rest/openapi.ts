import { HTTP_STATUS } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import type { Json, JsonObject } from '../base/json.ts';
import { allowMethods } from '../base/problem.ts';
import { leafOf, pathName } from '../fields/field.ts';
import { SYSTEM_FIELDS } from '../fields/system-fields.ts';
import { searchPathsOf } from '../model/capabilities.ts';
import type { Entity, Model } from '../model/model.ts';
import type { Records } from '../records/records.ts';
import { publicPath } from './serve-rest.ts';
import { conditionSchema, objectSchema, schemaNamed } from './value-schemas.ts';
import { writeSchemasOf } from './write-schemas.ts';

const TEXT = { type: 'string' };
const BOOLEAN = { type: 'boolean' };

function objectOf(properties: JsonObject, optional: JsonObject = {}): JsonObject {
  return { type: 'object', properties: { ...properties, ...optional }, required: Object.keys(properties) };
}

function parameter(name: string, description: string, schema: JsonObject = TEXT, place = 'query'): JsonObject {
  return { name, in: place, description, schema };
}

const CURSOR = { type: ['string', 'null'] };
const ISSUE = objectOf({ path: { type: 'array', items: { type: ['string', 'integer'] } }, rule: TEXT, message: TEXT });

const SHARED_SCHEMAS = {
  PageInfo: objectOf({ hasNextPage: BOOLEAN, hasPreviousPage: BOOLEAN, startCursor: CURSOR, endCursor: CURSOR }),
  _Problem: objectOf(
    {
      title: TEXT,
      status: { type: 'integer' },
      detail: TEXT,
      code: { type: 'string', enum: Object.keys(HTTP_STATUS) },
      issues: { type: 'array', items: ISSUE },
    },
    { committed: BOOLEAN, id: TEXT, ids: { type: 'array', items: TEXT } },
  ),
};

const SHAPE = [
  parameter('_fields', 'Send only the id and these fields, named between commas.'),
  parameter('_expand', 'Send the records that these references lead to, named between commas.'),
];
const PAGE = [
  parameter('_where', 'A filter as GraphQL takes it, in JSON.'),
  parameter('_sort', 'Fields between commas. A minus sign before one reverses it.'),
  parameter('_limit', 'The most records to send.', { type: 'integer', minimum: 0 }),
  parameter('_after', 'The `endCursor` of the page before.'),
  parameter('_count', 'Send `totalCount` too.', BOOLEAN),
];
const SEARCH = parameter('_search', 'Each word must begin a word of a searchable field.');
const IF_MATCH = parameter('If-Match', 'Act only if the record still has this ETag.', TEXT, 'header');
const IF_NONE_MATCH = parameter('If-None-Match', 'Act only if there is no such record.', { const: '*' }, 'header');

export function sendOpenApi(exchange: Exchange, { access }: Records): void {
  if (!allowMethods(exchange, ['GET', 'HEAD'])) return;
  const url = publicPath(exchange).replace(/\/[^/]*$/, '');
  exchange.sendJson(200, describeApi(access.model, access.scope.tenant, url));
}

/** The OpenAPI 3.1 document of a model, which for a role holds only what the role may use. */
function describeApi(model: Model, { id, version }: { id: string; version: number }, url: string): JsonObject {
  const problem = { 'application/problem+json': { schema: schemaNamed('_Problem') } };
  return {
    openapi: '3.1.0',
    info: { title: id, version: String(version) },
    servers: [{ url }],
    security: [{ bearer: [] }, {}],
    tags: model.entities.map(({ name, description }) => ({ name, ...(description && { description }) })),
    paths: Object.assign({}, ...model.entities.map(pathsOf)),
    components: {
      schemas: Object.assign({}, ...model.entities.map((entity) => schemasOf(entity, model)), SHARED_SCHEMAS),
      responses: { Problem: { description: 'The request was refused.', content: problem } },
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
    },
  };
}

function schemasOf(entity: Entity, model: Model): JsonObject {
  const { record, connection } = entity.names.types;
  const data = { type: 'array', items: schemaNamed(record) };
  const page = objectOf({ data, pageInfo: schemaNamed('PageInfo') }, { totalCount: { type: 'integer' } });
  return {
    [record]: objectSchema([...SYSTEM_FIELDS, ...entity.fields.all], 'read', model),
    ...(entity.grants.read && { [connection]: page }),
    ...writeSchemasOf(entity, model),
  };
}

function pathsOf(entity: Entity): JsonObject {
  const { name, names } = entity;
  const { types, queries } = names;
  const plural = queries.list.replace(/^./, (letter) => letter.toUpperCase());
  const { read, create, update, delete: remove } = entity.grants;
  const json = (type: string): JsonObject => ({ 'application/json': { schema: schemaNamed(type) } });
  const answer = (description: string, ...headers: string[]): JsonObject => ({
    description,
    headers: Object.fromEntries(['ETag', ...headers].map((header) => [header, { schema: TEXT }])),
    content: json(types.record),
  });
  const operation = (operationId: string, summary: string, parameters: Json[], responses: JsonObject, body = '') => ({
    operationId,
    summary,
    tags: [name],
    parameters,
    ...(body && { requestBody: { required: true, content: json(body) } }),
    responses: { ...responses, default: { $ref: '#/components/responses/Problem' } },
  });

  const [found, created] = [{ 200: answer('The record.') }, { 201: answer('The new record.', 'Location') }];
  const page = { 200: { description: 'A page of records.', content: json(types.connection) } };
  const listing = [...conditionsOf(entity), ...PAGE, ...(searchPathsOf(entity).length ? [SEARCH] : []), ...SHAPE];
  const guarded = [IF_MATCH, ...SHAPE];
  const collection = {
    ...(read && { get: operation(`list${plural}`, 'List records', listing, page) }),
    ...(create && {
      post: {
        ...operation(`create${name}`, 'Create a record', SHAPE, created, types.createInput),
        description: 'An array of inputs is created all or none, and answered with an array.',
      },
    }),
  };
  const [putParameters, putBody] = create
    ? [[IF_NONE_MATCH, ...guarded], types.createInput]
    : [guarded, types.updateInput];
  const record = {
    ...(read && { get: operation(`get${name}`, 'Read a record', SHAPE, found) }),
    ...(update && {
      patch: operation(`update${name}`, 'Change some fields', guarded, found, types.updateInput),
      put: operation(`replace${name}`, 'Create or replace a record', putParameters, { ...found, ...created }, putBody),
    }),
    ...(remove && {
      delete: operation(`delete${name}`, 'Delete a record', [IF_MATCH], { 204: { description: 'It is gone.' } }),
    }),
  };
  const id = { ...parameter('id', "The record's id.", TEXT, 'path'), required: true };
  return {
    ...(Object.keys(collection).length && { [`/rest/${queries.list}`]: collection }),
    ...(Object.keys(record).length && { [`/rest/${queries.list}/{id}`]: { parameters: [id], ...record } }),
  };
}

function conditionsOf(entity: Entity): JsonObject[] {
  const paths = [...SYSTEM_FIELDS.map((field) => [field]), ...entity.fields.paths()];
  return paths
    .filter((path) => !leafOf(path).members)
    .map((path) => ({
      name: pathName(path),
      in: 'query',
      style: 'deepObject',
      explode: true,
      schema: conditionSchema(leafOf(path)),
    }));
}
