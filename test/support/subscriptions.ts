import { ADMIN_KEY } from './server.ts';
import { entryOf } from './stored.ts';
import { openStreams, TRANSPORTS } from './subscribe.ts';

export const changeCursor = async (tenant, key = ADMIN_KEY) =>
  (await tenant.as(key).query('{ _changeCursor }'))._changeCursor;

/** How many of the open change streams follow this tenant. */
export async function streamsOf(server, tenant) {
  const { mongo, dbPrefix } = server;
  const { pool } = await entryOf(server, tenant);
  return openStreams(mongo, pool ? `"${dbPrefix}"[^}]*"tenant":${pool.number}}` : `${dbPrefix}_${tenant.id}`);
}

/** Subscribes to one entity from `after`, which is now unless it is given. Null leaves it to the server. */
export async function watch(tenant, entity, options = {}) {
  const { over = 'sse', key = ADMIN_KEY, select = 'kind id', where } = options;
  const after = options.after === undefined ? await changeCursor(tenant) : options.after;
  const field = `${entity[0].toLowerCase()}${entity.slice(1)}Changed`;
  const query = `subscription ($where: ${entity}Where, $after: String) { ${field}(where: $where, after: $after) { ${select} } }`;
  return TRANSPORTS[over](tenant.url, key, query, { where, after });
}

/** `kind id` of each event before the one for `lastId`, which a test writes last, to show that no more will come. */
export async function eventsBefore(subscription, lastId) {
  const events = [];
  for (let event = await subscription.next(); event.id !== lastId; event = await subscription.next()) {
    if (!event.id) throw new Error(`The subscription ended: ${JSON.stringify(event)}`);
    events.push(`${event.kind} ${event.id}`);
  }
  return events;
}
