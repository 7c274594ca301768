import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { AnyModel, ModelTypes, TenantRecords, Untyped } from './records/for-code/types.ts';
import { InProcess } from './server/in-process.ts';
import { createJsonLog } from './server/json-log.ts';
import type { Acting, GraphQLResult, Operation, TenantQLOptions } from './server/options.ts';
import { Replica } from './server/replica.ts';
import { resolveSettings } from './server/settings.ts';

export type { TenantQLOptions, TenantRecords };

/** A request handler for `node:http`, Express and the like. If `next` is given, it gets `/` and every path that is not tenantql's. */
export interface TenantQL<Model extends ModelTypes<Model> = AnyModel> {
  (request: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void>;
  /** For the server's `upgrade` event, so that `graphql-ws` clients can connect. Another path goes to `next`, if given. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void): void;
  /** A tenant's records, with no HTTP. Leave `role` out to be its owner. */
  records(tenant: string, as?: Acting): Promise<TenantRecords<Model>>;
  /** Runs a query or a mutation of a tenant's API, with no HTTP. Leave `role` out to be its owner. */
  execute<Data = Untyped>(operation: Operation): Promise<GraphQLResult<Data>>;
  /** Runs an operation of the admin API as the admin key would, with no HTTP. */
  admin<Data = Untyped>(query: string, variables?: object): Promise<GraphQLResult<Data>>;
  /** Tells subscribers to resume elsewhere. Call it as your server starts to close, or they would keep it open. */
  endSubscriptions(): void;
  /** Lets go of MongoDB. Call it once your server has stopped taking requests. */
  close(): Promise<void>;
}

/** Types the default export of `tenantql.config.ts`. `Model` is what `tenantql types` prints. */
export function defineConfig<Model extends ModelTypes<Model> = AnyModel>(
  options: NoInfer<TenantQLOptions<Model>>,
): TenantQLOptions<Model> {
  return options;
}

/** Connects to MongoDB, applies the schema folder, and gives a handler that behaves as `tenantql serve` does. */
export function createTenantQL(options?: TenantQLOptions): Promise<TenantQL>;
/** The same, typed by what `tenantql types` prints. */
export function createTenantQL<Model extends ModelTypes<Model>>(
  options?: TenantQLOptions<Model>,
): Promise<TenantQL<Model>>;
export async function createTenantQL(options: TenantQLOptions = {}): Promise<TenantQL> {
  const replica = await Replica.start(resolveSettings(options, process.env, false), options.logger ?? createJsonLog());
  const inProcess = new InProcess(replica.services);
  return Object.assign(replica.handle, {
    upgrade: replica.upgrade,
    records: inProcess.records.bind(inProcess),
    execute: inProcess.execute.bind(inProcess),
    admin: inProcess.admin.bind(inProcess),
    endSubscriptions: () => replica.endSubscriptions(),
    close: () => replica.close(),
  });
}
