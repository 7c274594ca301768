// Holds the promise that stored data opens in every later release: see docs/compatibility.md.
// N.json is a dump of storage format N. Once it has been released, it is never written again.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { FORMAT } from '../../src/store/catalog/entries.ts';
import { ChangeCursors } from '../../src/store/changes/change-cursors.ts';
import { manage, notes, seeded } from '../support/changes.ts';
import { folder } from '../support/command.ts';
import { dropDatabases, newPrefix, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { dump, restore } from './dump.ts';
import { CHANGED_VALUES, CUSTOMERS, FILES, LASTING_VALUES, liveThroughHistory, SECOND_VERSION } from './history.ts';

const server = await useServer();

const pathOf = (format) => join(import.meta.dirname, `${format}.json`);
const read = (format) => JSON.parse(readFileSync(pathOf(format), 'utf8'));

// Format 1 is a dump of dedicated tenants, and format 2 of pooled ones.
test.for([
  [1, 'dedicated'],
  [FORMAT, 'pooled'],
])('this release still writes what format %i has of %s tenants', async ([format, storage]) => {
  const link = await openSlowLink(inject('mongoUri'));
  const writer = await startServer({ schema: folder(FILES), mongodbUri: link.uri, storage });
  onTestFinished(() => writer.close().finally(link.close));
  const written = await liveThroughHistory(writer, link, () => dump(writer.mongo, writer.dbPrefix));
  if (!existsSync(pathOf(format))) {
    writeFileSync(pathOf(format), JSON.stringify(written, null, 2));
    throw new Error(`Format ${format} had no dump. Review ${pathOf(format)}, format it and commit it.`);
  }
  const { databases } = read(format);
  // An earlier release minds no index that a later one has added to the catalog, nor the order of the bases.
  const [{ tenants, meta }, had] = [written.databases, databases].map((each) => each['<prefix>']);
  if (format < FORMAT) {
    tenants.indexes = tenants.indexes.filter(({ name }) => had.tenants.indexes.some((old) => old.name === name));
    meta.documents = meta.documents.filter(({ _id }) => _id !== 'bases');
  }
  expect(withoutChance(written.databases)).toMatchObject(withoutChance(databases));
});

/** Keeps only the shape of what differs from run to run: times of writing, random ids, secrets, lanes, formats and numbers in the pool. */
function withoutChance(databases) {
  const tenantOf = (number) =>
    databases['<prefix>'].tenants.documents.find(({ pool }) => pool?.number === Number(number))._id;
  return JSON.parse(JSON.stringify(databases), (key, value) => {
    if (value?._t && value._id) return { ...value, _t: tenantOf(value._t) };
    if (key === 'pool') return { ...value, number: typeof value.number };
    if (key === '_id' && /^\d+\./.test(value)) return value.replace(/^\d+/, tenantOf);
    if (/At$/.test(key)) return Object.keys(value);
    if (key === 'format' || value?._id === 'format') return 'a format';
    if (key === '_locks' || key === 'locks') {
      const locks = value.documents.map((lock) => `${lock._id.replace(/ \d+$/, '')}: ${Object.keys(lock).sort()}`);
      return { ...value, documents: [...new Set(locks)].sort() };
    }
    if (key === 'keys') {
      const documents = value.documents.map((each) => ({ ...each, hash: each.hash.length }));
      return { ...value, documents };
    }
    if (key === 'secret' || key === '$oid' || key === 'base64') return value.length;
    return typeof value === 'string' ? value.replace(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/, 'a UUID') : value;
  });
}

describe.each(Array.from({ length: FORMAT }, (_, index) => index + 1))('a dump of format %i', (format) => {
  async function open() {
    const [{ kept, databases }, dbPrefix] = [read(format), newPrefix()];
    await restore(server.mongo, dbPrefix, databases);
    // This machine's clock may be behind that of the dump.
    const tenants = server.mongo.db(dbPrefix).collection('tenants');
    await tenants.updateMany({ beatAt: { $exists: true } }, { $set: { beatAt: new Date(0) } });
    const opened = await startServer({ dbPrefix, schema: folder(FILES) });
    onTestFinished(() => opened.close());
    return { opened, kept, databases, shop: manage(opened, 'shop') };
  }
  const ids = ({ nodes }) => nodes.map(({ id }) => id);

  test('is read back whole, with the keys and cursors that clients kept', async () => {
    const { opened, kept, databases, shop } = await open();
    expect(await shop.values('Customer')).toEqual(CUSTOMERS.map(({ id: _, ...values }) => values));
    const first = { ...LASTING_VALUES, lines: [{ sku: 'A' }], comment: '$memo', size: 12 };
    const blank = Object.fromEntries(Object.keys(first).map((name) => [name, null]));
    expect(await shop.values('Order')).toEqual([first, { ...blank, customerId: '007', status: 'on hold', size: 3 }]);

    const owner = shop.as(kept.ownerKey);
    const { _createdAt, _updatedAt } =
      databases['<prefix>_shop']?.order.documents[1] ??
      databases['<prefix>'].records.documents.find(({ _c, _i }) => _c === 'order' && _i === 2);
    expect(
      await owner.query(`{
        order(id: 1) { memo status customer { name orders { totalCount } } watchers { id } }
        updated: order(id: 2) { _version _createdAt _updatedAt }
      }`),
    ).toEqual({
      order: {
        memo: '$memo',
        status: 'ON_HOLD',
        customer: { name: 'Zoë Øst', orders: { totalCount: 1 } },
        watchers: [{ id: '007' }, { id: '123456789012345' }],
      },
      updated: { _version: 2, _createdAt: _createdAt.$date, _updatedAt: _updatedAt.$date },
    });
    for (const [list, found] of [
      ['customers(search: "ost zoe")', ['1']],
      ['customers(search: "οδυσσευς")', ['123456789012345']],
      ['customers(where: { email: { eq: "ZOE@example.COM" } })', ['1']],
      [`customers(orderBy: [{ email: DESC }], after: "${kept.pageCursor}")`, ['007', '123456789012345']],
      ['orders(search: "brul")', ['1']],
      ['orders(where: { tags: { some: { eq: "gift" } }, size: { gt: 9 }, extra: { path: "a.1", eq: 1.5 } })', ['1']],
    ])
      expect(ids((await owner.query(`{ list: ${list} { nodes { id } } }`)).list), list).toEqual(found);
    expect(await shop.as(kept.clerkKey).query('{ orders { nodes { _values } } }')).toEqual({
      orders: { nodes: [{ _values: { price: LASTING_VALUES.price } }] },
    });
    // The log of changes that it points into is another MongoDB's, so the cursor can be read but not followed.
    const cursors = await ChangeCursors.load(opened.mongo.db(opened.dbPrefix));
    expect(cursors.read({ id: 'shop', since: 1 }, kept.changeCursor)).toMatchObject({ version: 2 });

    // The unchanged files have neither undone the second version nor brought back the deleted tenant.
    const { tenants } = await opened.admin.query(
      '{ tenants { nodes { id versions { version model } keys { role } } } }',
    );
    expect(ids(tenants)).toEqual(['midway', 'shop']);
    expect(tenants.nodes[1]).toMatchObject({
      versions: [{ version: 1, model: { extends: 'core' } }, { version: 2 }],
      keys: [{ role: null }, { role: 'clerk' }],
    });
    expect(opened.logs.filter(({ level }) => level !== 'info')).toMatchObject([{ tenant: 'gone', level: 'warn' }]);
    expect((await shop.plan(SECOND_VERSION)).changes).toEqual([]);
  });

  test('takes writes and changes of model, and finishes the change that was under way', async () => {
    const { opened, shop } = await open();
    for (const [mutation, code, rule] of [
      ['createCustomer(input: { name: "Twin", email: "zoe@example.com" })', 'CONFLICT', 'unique'],
      [`createOrder(input: { customerId: 1, placedAt: "${LASTING_VALUES.placedAt}" })`, 'CONFLICT', 'unique'],
      ['createOrder(input: { customerId: 9 })', 'NOT_FOUND', 'to'],
    ])
      expect(await shop.refusal(`mutation { ${mutation} { id } }`)).toMatchObject({ code, issues: [{ rule }] });
    await shop.query(`mutation {
      updateOrder(id: 1, input: { count: 5 }, ifVersion: 1) { id }
      createOrder(input: { id: 3, customerId: 1, size: 4 }) { id }
      deleteCustomer(id: "007") { id }
    }`);

    expect(await shop.rollback(1)).toBe(3);
    const first = { ...LASTING_VALUES, ...CHANGED_VALUES, count: 5, watcherIds: ['123456789012345'] };
    expect(await shop.values('Order')).toEqual([first, expect.objectContaining({ size: '4', legacy: null })]);
    expect(await shop.values('Coupon')).toEqual([{ code: 'SPRING' }]);

    await shop.apply(`${SECOND_VERSION}\n      rank: { type: int, required: true, default: 7 }`);
    await shop.purge();
    expect(await shop.values('Order')).toMatchObject([
      { comment: '$memo', size: 12, rank: 7 },
      { size: 4, rank: 7 },
    ]);
    const left = await dump(opened.mongo, opened.dbPrefix);
    expect(JSON.stringify(left['<prefix>_shop'] ?? left['<prefix>'].records)).not.toMatch(/legacy|"bin|coupon"/);

    const midway = manage(opened, 'midway');
    await expect.poll(midway.status).toEqual({ version: 2, migration: null });
    await expect.poll(midway.values).toEqual([{ n: 1 }, { n: 2 }]);
    expect(await manage(opened, 'gone').apply(FILES['gone.yaml'])).toBe(1);
  });

  test('has tenants that move to the other layout, with all that they had', async () => {
    const { opened, kept, shop } = await open();
    const everything = async () => [
      await shop.values('Customer'),
      await shop.values('Order'),
      await shop.as(kept.ownerKey).query(`{ customers(orderBy: [{ email: DESC }], after: "${kept.pageCursor}") {
        nodes { id _version _createdAt _updatedAt orders { totalCount } }
      } }`),
    ];
    const before = await everything();
    const to = format === 1 ? 'POOLED' : 'DEDICATED';
    await opened.admin.query(`mutation { moveTenant(tenant: "shop", to: ${to}) { id } }`);
    expect(await everything()).toEqual(before);
    await shop.rollback(1);
    expect(await shop.values('Order')).toMatchObject([CHANGED_VALUES, { size: '3' }]);
    expect(await shop.values('Coupon')).toEqual([{ code: 'SPRING' }]);
  });
});

test('a catalog of format 1 keeps it, and so does each tenant, until that is changed', async () => {
  const dbPrefix = newPrefix();
  const { databases } = read(1);
  const catalog = databases['<prefix>'];
  catalog.tenants.documents = catalog.tenants.documents.filter(({ migration }) => !migration);
  await restore(server.mongo, dbPrefix, databases);
  const opened = await startServer({ dbPrefix });
  onTestFinished(() => opened.close());
  const formats = async () => {
    const { meta, tenants } = (await dump(opened.mongo, dbPrefix))['<prefix>'];
    return [
      meta.documents.find(({ _id }) => _id === 'format').version,
      ...tenants.documents.map(({ format }) => format),
    ];
  };
  await manage(opened, 'shop').create([{ id: 'new', name: 'New' }], 'Customer');
  expect(await formats()).toEqual([1, 1, 1]);
  await manage(opened, 'shop').rollback(1);
  expect(await formats()).toEqual([FORMAT, 1, FORMAT]);
});

describe('what a later release stored', () => {
  test('stops this one from starting, if it is the catalog', async () => {
    const dbPrefix = newPrefix();
    onTestFinished(() => dropDatabases(server.mongo, dbPrefix));
    await server.mongo.db(dbPrefix).collection('meta').insertOne({ _id: 'format', version: 99 });
    const before = await dump(server.mongo, dbPrefix);
    await expect(startServer({ dbPrefix })).rejects.toThrow(/has format 99.*Upgrade tenantql/);
    expect(await dump(server.mongo, dbPrefix)).toEqual(before);
  });

  const source = JSON.stringify({ model: notes({ v: 'hologram' }), bases: [] });
  test.for([
    ['a format', { format: 99 }],
    ['a model', { 'current.source': source, 'current.hash': 'another' }],
  ])('makes a running one give up that tenant alone, if it is %s', async ([, $set]) => {
    const model = notes({ v: 'int' });
    const [later, other] = [await seeded(server, model, [{ v: 1 }]), await seeded(server, model, [{ v: 2 }])];
    const tenants = server.mongo.db(server.dbPrefix).collection('tenants');
    await tenants.updateOne({ _id: later.id }, { $set, $inc: { epoch: 1 } });
    const refused = { code: 'UNAVAILABLE', message: expect.stringContaining('Upgrade tenantql') };
    await expect.poll(() => later.refusal('{ notes { totalCount } }')).toMatchObject(refused);
    expect(await later.refusal('mutation { createNote(input: {}) { id } }')).toMatchObject(refused);
    expect(await later.refusalToApply(notes({ w: 'int' }))).toMatchObject(refused);

    const schema = folder({ [`${later.id}.json`]: JSON.stringify(notes({ w: 'int' })) });
    const restarted = await startServer({ dbPrefix: server.dbPrefix, schema });
    onTestFinished(() => restarted.stop());
    expect(restarted.takeErrors()).toMatchObject([{ tenant: later.id, message: refused.message }]);
    expect(await manage(restarted, other.id).values()).toEqual([{ v: 2 }]);
    await restarted.admin.query('{ tenants { nodes { id model } } }');
  });
});

test("a prefix that names another's tenant is refused", async () => {
  const { id } = await server.tenant(notes({ v: 'int' }));
  await expect(startServer({ dbPrefix: `${server.dbPrefix}_${id}` })).rejects.toThrow('TENANTQL_DB_PREFIX');
});

test('a model means the same to the replica that applied it and to one that reads it from the catalog', async () => {
  const replica = await startServer({ dbPrefix: server.dbPrefix });
  onTestFinished(() => replica.stop());
  const PI = '3.14159265358979323846';
  const fields = [
    `v: { type: json, default: [${PI}, !!timestamp 2020-01-01, .inf] }`,
    `w: { type: float, default: ${PI} }`,
  ];
  await server.tenant(`entities: { Note: { fields: { ${fields.join(', ')} } } }`, 'as-text');
  await server.admin.query(`mutation {
    applyModel(tenant: "as-value", model: { entities: { Note: { fields: { v: { type: "json", default: [${PI}] } } } } }) { id }
  }`);
  for (const id of ['as-text', 'as-value']) {
    const create = (each) => each.client(id).query('mutation { createNote(input: {}) { _values } }');
    expect(await create(replica), id).toEqual(await create(server));
  }
});
