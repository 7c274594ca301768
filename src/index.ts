import type { IncomingMessage, ServerResponse } from 'node:http';
import { createJsonLog } from './server/json-log.ts';
import { Replica } from './server/replica.ts';
import { resolveSettings, type TenantQLOptions } from './server/settings.ts';

export type { TenantQLOptions };

/** A request handler for `node:http`, Express and the like. A path that is not tenantql's goes to `next`, if given. */
export interface TenantQL {
  (request: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void>;
  /** Lets go of MongoDB. Call it once your server has stopped taking requests. */
  close(): Promise<void>;
}

/** Connects to MongoDB, applies the schema folder, and gives a handler that behaves as `tenantql serve` does. */
export async function createTenantQL(options: TenantQLOptions = {}): Promise<TenantQL> {
  const replica = await Replica.start(resolveSettings(options, process.env, false), options.logger ?? createJsonLog());
  return Object.assign(replica.handle, { close: () => replica.close() });
}
