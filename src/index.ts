import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { createJsonLog } from './server/json-log.ts';
import type { TenantQLOptions } from './server/options.ts';
import { Replica } from './server/replica.ts';
import { resolveSettings } from './server/settings.ts';

export type { TenantQLOptions };

/** A request handler for `node:http`, Express and the like. If `next` is given, it gets `/` and every path that is not tenantql's. */
export interface TenantQL {
  (request: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void>;
  /** For the server's `upgrade` event, so that `graphql-ws` clients can connect. Another path goes to `next`, if given. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, next?: () => void): void;
  /** Tells subscribers to resume elsewhere. Call it as your server starts to close, or they would keep it open. */
  endSubscriptions(): void;
  /** Lets go of MongoDB. Call it once your server has stopped taking requests. */
  close(): Promise<void>;
}

/** Connects to MongoDB, applies the schema folder, and gives a handler that behaves as `tenantql serve` does. */
export async function createTenantQL(options: TenantQLOptions = {}): Promise<TenantQL> {
  const replica = await Replica.start(resolveSettings(options, process.env, false), options.logger ?? createJsonLog());
  return Object.assign(replica.handle, {
    upgrade: replica.upgrade,
    endSubscriptions: () => replica.endSubscriptions(),
    close: () => replica.close(),
  });
}
