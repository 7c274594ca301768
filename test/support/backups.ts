import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { ADMIN_KEY, startServer } from './server.ts';
import { openSlowLink } from './slow-link.ts';

/** The whole answer of the backup route: `{ status, text }`, with the members of a JSON body. */
export async function callBackup({ url }, method, id, { body = undefined, query = '', key = ADMIN_KEY } = {}) {
  const headers = key ? { authorization: `Bearer ${key}` } : {};
  const response = await fetch(`${url}/admin/tenants/${id}/backup${query}`, { method, headers, body });
  const text = await response.text();
  const isJson = /[/+]json/.test(response.headers.get('content-type'));
  return { ...(isJson && JSON.parse(text)), status: response.status, text };
}

export async function backUp(server, id) {
  const { status, text } = await callBackup(server, 'GET', id);
  expect(status, text.slice(0, 300)).toBe(200);
  return text;
}

/** Gives the report. */
export async function restore(server, id, body, query = '') {
  const { status, text } = await callBackup(server, 'PUT', id, { body, query });
  expect(status, text).toBe(200);
  return JSON.parse(text);
}

/** What stands between a backup's first and last lines. */
export const entriesOf = (text) =>
  text
    .split('\n')
    .slice(1, -2)
    .map((line) => JSON.parse(line));

/** A whole backup of these entries, made as docs/backups.md says. One that is text is a line as it is. */
export function fileOf(entries, { format = 1, counts = {} } = {}) {
  const lines = [{ kind: 'tenantql-backup', format }, ...entries];
  const text = lines.map((line) => `${typeof line === 'string' ? line : JSON.stringify(line)}\n`).join('');
  const found = {};
  for (const { kind } of entries) if (kind) found[kind] = (found[kind] ?? 0) + 1;
  const sha256 = createHash('sha256').update(text).digest('hex');
  return `${text}${JSON.stringify({ kind: 'end', counts: { ...found, ...counts }, sha256 })}\n`;
}

/** All that MongoDB has of a tenant that should not exist. Its entry stays, as a deleted tenant's does. */
export async function remainsOf({ mongo, dbPrefix }, id) {
  const catalog = mongo.db(dbPrefix);
  const { current, migration, footprint, pool } = (await catalog.collection('tenants').findOne({ _id: id })) ?? {};
  const remains = {
    current,
    migration,
    footprint,
    versions: await catalog.collection('versions').countDocuments({ tenant: id }),
    keys: await catalog.collection('keys').countDocuments({ tenant: id }),
    externalId: await catalog.collection('externalIds').countDocuments({ _id: id }),
    pooled: pool && (await catalog.collection('records').countDocuments({ _t: pool.number })),
    collections: (await mongo.db(`${dbPrefix}_${id}`).listCollections().toArray()).length,
  };
  return Object.keys(remains).filter((name) => remains[name]);
}

/** A snapshot's read of notes, in either layout. */
export const READ_OF_NOTES = /^(?=.*\0note\0)(?=.*atClusterTime)/s;

/** A replica of `server`, with a `link` on which its commands can be held. */
export async function startSlowReplica({ dbPrefix }, mongoUri, onTestFinished, options = {}) {
  const link = await openSlowLink(mongoUri);
  const replica = await startServer({ ...options, dbPrefix, mongodbUri: link.uri });
  onTestFinished(() => replica.stop().then(link.close));
  return { ...replica, link };
}
