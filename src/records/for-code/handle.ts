import { badInput, quote } from '../../base/errors.ts';
import type { JsonObject } from '../../base/json.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Entity } from '../../model/model.ts';
import { RELATIVE_VERBS, type Relative } from '../../plan/relative-changes.ts';
import { pageFor } from './pages.ts';
import type { ReadSource, Source } from './source.ts';
import type { TenantRecords } from './types.ts';
import { checkOptions, filterFromCode, forCode, fromCode, idFromCode, inputFromCode } from './values.ts';

/** How a handle's calls reach a tenant's records. `entity` is the one that a call names. */
export interface Route {
  read<T>(entity: string, step: (source: ReadSource) => Promise<T>): Promise<T>;
  write<T>(entity: string, step: (source: Source) => Promise<T>): Promise<T>;
  atomic<T>(work: (route: Route) => T | Promise<T>): Promise<T>;
  asOwner(): Route;
}

/** Its members are plain functions, so that code can take them apart. */
export function handleOn(route: Route): TenantRecords {
  const read = <T>(name: string, step: (source: ReadSource, entity: Entity) => Promise<T>): Promise<T> =>
    route.read(name, async (source) => step(source, entityFor(source, name)));
  const write = (name: string, step: (source: Source, entity: Entity) => Promise<EntityRecord>): Promise<JsonObject> =>
    route.write(name, async (source) => {
      const entity = entityFor(source, name);
      return forCode(await step(source, entity), entity.fields);
    });
  return {
    get: (name, id) =>
      read(name, async (source, entity) => {
        const record = id === null || id === undefined ? null : await source.read.get(entity.name, idFromCode(id));
        return record && forCode(record, entity.fields);
      }),
    list: (name, options = {}) =>
      read(name, async (source, entity) => {
        checkOptions(options, ['where', 'orderBy', 'first', 'after']);
        const { limits } = source.access;
        const [where, orderBy] = [filterFromCode(options.where, limits), fromCode(options.orderBy, [], limits)];
        const page = pageFor(source, entity, { ...options, where, orderBy });
        const [found, hasNextPage, hasPreviousPage] = await Promise.all([
          page.records(),
          page.hasNextPage(),
          page.hasPreviousPage(),
        ]);
        return {
          nodes: found.map((record) => forCode(record, entity.fields)),
          pageInfo: { hasNextPage, hasPreviousPage, startCursor: page.cursorAt(0), endCursor: page.cursorAt(-1) },
        };
      }),
    count: (name, options = {}) =>
      read(name, (source, entity) => {
        checkOptions(options, ['where']);
        return pageFor(source, entity, { where: filterFromCode(options.where, source.access.limits) }).totalCount();
      }),
    create: (name, values) =>
      write(name, (source, entity) => source.create(entity.name, inputFromCode(values, entity, source.access.limits))),
    update: (name, id, values, options = {}) =>
      write(name, (source, entity) => {
        checkOptions(options, ['ifVersion', ...RELATIVE_VERBS]);
        const { id: _, ...changed } = values ?? {};
        const input = inputFromCode(values?.id === id ? changed : values, entity, source.access.limits);
        const relative = fromCode(options, [], source.access.limits) as Relative;
        return source.update(entity.name, idFromCode(id), input, { ...relative, ifVersion: versionFrom(options) });
      }),
    upsert: (name, values, options = {}) =>
      write(name, async (source, entity) => {
        checkOptions(options, ['on', 'ifVersion']);
        const input = inputFromCode(values, entity, source.access.limits);
        return (await source.upsert(entity.name, input, { on: options.on, ifVersion: versionFrom(options) })).record;
      }),
    delete: (name, id, options = {}) =>
      write(name, (source, entity) => {
        checkOptions(options, ['ifVersion']);
        return source.delete(entity.name, idFromCode(id), versionFrom(options));
      }),
    atomic: (work) => route.atomic((within) => work(handleOn(within))),
    asOwner: () => handleOn(route.asOwner()),
  };
}

function entityFor({ access }: ReadSource, name: unknown): Entity {
  if (typeof name === 'string') return access.entity(name);
  throw badInput(['entity'], 'type', `expected the name of an entity, got ${quote(name)}.`);
}

function versionFrom({ ifVersion }: { ifVersion?: number | null }): number | undefined {
  if (ifVersion === undefined || ifVersion === null || Number.isInteger(ifVersion)) return ifVersion ?? undefined;
  throw badInput(['ifVersion'], 'type', `expected a whole number, got ${quote(ifVersion)}.`);
}
