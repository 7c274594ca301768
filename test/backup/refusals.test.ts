import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { backUp, callBackup, entriesOf, fileOf, remainsOf, restore } from '../support/backups.ts';
import { manage, notes, seeded } from '../support/changes.ts';
import { runCommand, startCommand } from '../support/command.ts';
import { ADMIN_KEY, startServer, useServer } from '../support/server.ts';

const server = await useServer();

const FIELDS = {
  text: { type: 'string', required: true, unique: true, ignoreCase: true, pattern: '^[a-zA-Z]+$' },
  price: { type: 'decimal', scale: 2 },
  next: { type: 'ref', to: 'Note' },
  spot: { type: 'object', fields: { floor: { type: 'int', required: true, default: 1 } } },
  extra: 'json',
};
const roles = { reader: { Note: { read: true } } };
const tenant = await seeded(server, notes({ ...FIELDS, old: 'date' }), [
  { text: 'a', old: '2024-03-01' },
  { text: 'b' },
]);
await tenant.apply({ ...notes(FIELDS), roles });
const keys = [await tenant.createKey(), await tenant.createKey('reader')];
const FILE = await backUp(server, tenant.id);
const OLD = Object.keys(entriesOf(FILE).at(-2).values).at(-1);

/** The file with a right checksum, once `change` has been at its entries. */
function edited(change, options = {}) {
  const all = entriesOf(FILE);
  const [current, earlier, key, , first, second] = all;
  const [table] = current.layout.tables;
  change({ all, current, earlier, key, first, second, table, slots: table.members });
  return fileOf(all, options);
}
const withValues = (values) => edited(({ second }) => Object.assign(second.values, values));
const withRecord = (members) => edited(({ second }) => Object.assign(second, members));
const withSlot = (at, members) => edited(({ slots }) => Object.assign(slots.at(at), members));

let count = 0;
async function expectRefusal(target, body, { status = 400, detail, storage = 'pooled' }) {
  const id = `refused-${count++}`;
  const answer = await callBackup(target, 'PUT', id, { body, query: `?withKeys&storage=${storage}` });
  expect(answer).toMatchObject({ status, detail: expect.stringContaining(detail) });
  expect(await remainsOf(target, id)).toEqual([]);
  return id;
}

describe('a file is refused, and leaves nothing behind, if', () => {
  test.each([
    ['it is empty', '', 'not a tenantql backup'],
    ['it is compressed', gzipSync(FILE), 'unpack it first'],
    ['it is cut off in a line', FILE.slice(0, -200), 'cut off'],
    ['it is cut off between lines', FILE.slice(0, FILE.lastIndexOf('{"kind":"end"')), 'cut off'],
    ['it lacks its last byte', FILE.slice(0, -1), 'cut off'],
    ['a byte has changed', FILE.replace('"text":"b"', '"text":"c"'), 'checksum'],
    ['it is there twice', FILE + FILE, 'checksum'],
    ['its format is later', edited(() => {}, { format: 2 }), 'format 2, and this tenantql reads formats up to 1'],
    ['it has a later kind of entry', edited(({ all }) => all.push({ kind: 'webhook' })), '"webhook", which this'],
    ['its counts are wrong', edited(() => {}, { counts: { record: 3 } }), 'has 2 entries of the kind "record"'],
    ['it has no entries', fileOf([]), 'does not begin with a version'],
    ['it begins with a record', edited(({ all }) => all.reverse()), 'does not begin with a version'],
    ['a line is no JSON', edited(({ all }) => all.push('{')), 'Line 8 of the backup: The text is not valid JSON'],
    ['a version is there twice', edited(({ all, earlier }) => all.push(earlier)), 'one below'],
    ['its model is faulty', edited(({ current }) => delete current.model.entities), 'Line 2'],
    ['an earlier model is faulty', edited(({ earlier }) => Object.assign(earlier.model, { extends: 'a' })), 'Line 3'],
    ['the layout lacks a field', edited(({ slots }) => slots.shift()), 'does not fit the model'],
    ['a slot has another type', withSlot(1, { type: 'int', storage: 'int32' }), 'does not fit the model'],
    ['a removed slot has members', withSlot(-1, { members: [] }), 'storage does not suit'],
    ['two slots share a key', withSlot(1, { key: 'text' }), 'share a key'],
    ['two slots share an id', withSlot(1, { id: 1 }), 'ids must differ'],
    ...['_t', '_id', '_epoch', '$where', 'a.b', '0', ''].map((key) => [
      `a slot has the key "${key}"`,
      withSlot(-1, { key }),
      'key: expected up to 40 letters and digits',
    ]),
    ['a table has the key of the locks', edited(({ table }) => Object.assign(table, { key: '_locks' })), 'key:'],
    ['a hash is no hash', edited(({ key }) => Object.assign(key, { hash: { $ne: '' } })), 'Line 4 of the backup: hash'],
    ['an entity is unknown', withRecord({ entity: 'Memo' }), 'unknown entity "Memo"'],
    ['an id is no id', withRecord({ id: '' }), 'id: expected an id'],
    ['a record has no real version', withRecord({ version: 0 }), 'version:'],
    ['a time is no time', withRecord({ createdAt: '2024-02-31T00:00:00.000Z' }), 'createdAt:'],
    ['a record has a key of the pool', withValues({ _t: 1 }), 'unknown field "_t"'],
    ['an object has an unknown member', withValues({ spot: { floor: 1, $set: 1 } }), 'unknown field "$set"'],
    ['a value has the wrong type', withValues({ text: 5 }), 'Line 7 of the backup: text: expected text'],
    ['a value breaks a rule', withValues({ text: '5' }), 'must match'],
    ['a value is missing', withValues({ text: null }), 'a value is required'],
    ['a member is left to its default', withValues({ spot: {} }), 'lacks a required member'],
    ['a value is not in its final form', withValues({ price: '1.5' }), 'not spelled as the API sends it'],
    ['a removed value has the wrong type', withValues({ [OLD]: 'soon' }), 'expected a date'],
  ])('%s', (_, body, detail) => expectRefusal(server, body, { detail }));

  describe.each(['dedicated', 'pooled'])('as %s,', (storage) => {
    test.each([
      ['two records share an id', withRecord({ id: '1' }), 'Line 7 of the backup: an earlier Note has the same id'],
      [
        'two share a unique value',
        withValues({ text: 'A' }),
        'Line 7 of the backup: an earlier Note has the same text',
      ],
      ['a reference dangles', withValues({ nextId: '9' }), 'Note "2" refers to the Note "9", which it does not hold'],
    ])('%s, and the id stays free', async (_, body, detail) => {
      const id = await expectRefusal(server, body, { detail, storage });
      await restore(server, id, FILE, `?storage=${storage}`);
      expect(await manage(server, id).values()).toEqual(await tenant.values());
    });
  });

  test('it is beyond a limit', async () => {
    const limits = { IMPORT: 200_000, RECORD_SIZE: 1_000, BODY: 1_000, COLLECTIONS: 3, FIELDS: 10, JSON_DEPTH: 2 };
    // The keys are free in this deployment, so they are stored before a record is refused.
    const strict = await startServer({ limits });
    onTestFinished(() => strict.close());
    const wide = Object.fromEntries(Array.from({ length: 11 }, (_, at) => [`f${at}`, 'int']));
    for (const [limit, body, storage] of [
      ['IMPORT', withValues({ extra: 'x'.repeat(200_000) })],
      ['RECORD_SIZE', withValues({ extra: 'x'.repeat(1_000) })],
      ['RECORD_SIZE', withValues({ extra: 'x'.repeat(100_000) })],
      ['JSON_DEPTH', withValues({ extra: [[[1]]] })],
      ['FIELDS', edited(({ current }) => Object.assign(current, { model: notes(wide) }))],
      ['COLLECTIONS', FILE, 'dedicated'],
    ])
      await expectRefusal(strict, body, { status: 413, detail: `TENANTQL_LIMIT_${limit}`, storage });
  });
});

test('only the admin key may back up or restore', async () => {
  for (const [key, status] of [[null, 401], ['wrong', 401], ...keys.map(({ key }) => [key, 403])]) {
    expect(await callBackup(server, 'GET', tenant.id, { key })).toMatchObject({ status });
    expect(await callBackup(server, 'PUT', 'unwanted', { key, body: FILE })).toMatchObject({ status });
  }
  expect(await remainsOf(server, 'unwanted')).toEqual([]);
});

test.each([
  ['PUT', tenant.id, '', 409, 'exists'],
  ['GET', 'nobody', '', 404, 'There is no tenant'],
  ['PUT', 'Not_An_Id', '', 400, "cannot be a tenant's id"],
  ['PUT', 'other', '?storage=shared', 400, 'dedicated or pooled'],
  ['GET', tenant.id, '?format=csv', 400, 'unknown parameter'],
  ['POST', 'other', '', 405, 'GET, PUT'],
])('%s with a wrong target or option is refused: %#', async (method, id, query, status, detail) => {
  const answer = await callBackup(server, method, id, { query, body: method === 'GET' ? undefined : FILE });
  expect(answer).toMatchObject({ status, detail: expect.stringContaining(detail) });
});

test('of two restores to one id, one is refused', async () => {
  const answers = await Promise.all([1, 2].map(() => callBackup(server, 'PUT', 'wanted', { body: FILE })));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 409]);
  expect(await manage(server, 'wanted').values()).toEqual(await tenant.values());
});

test('an upload that breaks off leaves nothing behind', async () => {
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, 'content-length': FILE.length + 1 };
  const upload = request(`${server.url}/admin/tenants/broken/backup`, { method: 'PUT', headers }).on('error', () => {});
  upload.write(FILE);
  await once(server.http, 'request');
  upload.destroy();
  await expect.poll(() => server.logs.some(({ route, status }) => route === 'backup' && status === 499)).toBe(true);
  expect(await remainsOf(server, 'broken')).toEqual([]);
});

test('the command fails if the download ends early, or its reader does', async () => {
  const proxy = createServer((_, response) => response.end(FILE.slice(0, -200))).listen(0, '127.0.0.1');
  onTestFinished(() => void proxy.close());
  await once(proxy, 'listening');
  const cutOff = runCommand(['backup', 'a', '--url', `http://127.0.0.1:${proxy.address().port}`]);
  const unread = startCommand(['backup', tenant.id, '--url', server.url], { env: { TENANTQL_ADMIN_KEY: ADMIN_KEY } });
  unread.child.stdout.destroy();
  for (const result of await Promise.all([cutOff, unread.exited]))
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('The backup is incomplete') });
});
