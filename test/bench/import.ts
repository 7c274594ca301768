// Imports and exports a CSV through the commands, with a 256 MiB heap in them and in the server, beside the driver's own
// insertMany of the same documents under the same indexes. `node --import tsx test/bench/import.ts [ROWS]`
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Decimal128 } from 'mongodb';
import {
  ADMIN_KEY,
  applyModel,
  benchmark,
  builtCommand,
  mebibytes,
  percentile,
  printTable,
  ROOT,
  scratchFolder,
  seededRandom,
  startMongo,
  startServe,
  watching,
} from './harness.ts';

const ROWS = Number(process.argv[2] ?? 1_000_000);
const HEAP = ['--max-old-space-size=256'];
const CUSTOMERS = 1_000;
const BATCH = 1_000;

const MODEL = {
  entities: {
    Customer: {},
    Order: {
      fields: {
        customer: { type: 'ref', to: 'Customer', required: true },
        number: { type: 'string', unique: true },
        status: { type: 'enum', values: ['open', 'paid', 'sent'] },
        placed: 'date',
        quantity: { type: 'int', min: 1 },
        total: { type: 'decimal', scale: 2 },
        note: 'string',
      },
    },
  },
};

function* batchesOf(rows) {
  const random = seededRandom(7);
  const below = (most) => Math.floor(random() * most);
  for (let start = 0; start < rows; start += BATCH) {
    yield Array.from({ length: Math.min(BATCH, rows - start) }, (_, offset) => ({
      id: start + offset + 1,
      customer: 1 + below(CUSTOMERS),
      number: `N-${String(start + offset).padStart(8, '0')}`,
      status: ['open', 'paid', 'sent'][below(3)],
      placed: `202${below(5)}-0${1 + below(9)}-${10 + below(18)}`,
      quantity: 1 + below(20),
      total: `${below(5000)}.${10 + below(90)}`,
      note: `Leave it at door ${below(100)}`,
    }));
  }
}

function writeCsv(path, rows) {
  writeFileSync(path, 'id,customer,number,status,placed,quantity,total,note\n');
  for (const batch of batchesOf(rows)) appendFileSync(path, batch.map((row) => `${Object.values(row)}\n`).join(''));
}

/** Runs a command: `{ seconds, lines, last }`, the last two of its output. Its start-up is counted. */
async function run(url, ...args) {
  const argv = [...HEAP, builtCommand(), ...args, '--url', url];
  const started = performance.now();
  const env = { ...process.env, TENANTQL_ADMIN_KEY: ADMIN_KEY };
  const child = spawn(process.execPath, argv, { cwd: ROOT, env });
  let [lines, last, errors] = [0, '', ''];
  child.stdout.setEncoding('utf8').on('data', (text) => {
    lines += text.split('\n').length - 1;
    last = text;
  });
  child.stderr.on('data', (text) => {
    errors += text;
  });
  const [code] = await once(child, 'close');
  assert.equal(code, 0, errors);
  return { seconds: (performance.now() - started) / 1000, lines, last };
}

/** Only the time inside `insertMany` is counted, not that of making the documents. */
async function insertDirectly(collection, rows) {
  let [milliseconds, now] = [0, new Date()];
  for (const batch of batchesOf(rows)) {
    const documents = batch.map(({ id, placed, total, ...rest }) => ({
      _id: id,
      ...rest,
      placed: new Date(placed),
      total: Decimal128.fromString(total),
      ...{ _version: 1, _createdAt: now, _updatedAt: now },
    }));
    const started = performance.now();
    await collection.insertMany(documents);
    milliseconds += performance.now() - started;
  }
  return milliseconds / 1000;
}

await benchmark('Import and export', async () => {
  const { uri, client } = await startMongo();
  const server = await startServe(uri, { node: HEAP });
  const dir = scratchFolder();
  const [customers, orders] = [join(dir, 'customers.csv'), join(dir, 'orders.csv')];
  writeFileSync(customers, `id\n${Array.from({ length: CUSTOMERS }, (_, index) => index + 1).join('\n')}\n`);
  const table = [];
  for (const rows of [ROWS / 10, ROWS]) {
    const tenant = `rows${rows}`;
    writeCsv(orders, rows);
    await applyModel(server, tenant, MODEL);
    await run(server.url, 'import', tenant, customers);
    const imported = await watching(server, () => run(server.url, 'import', tenant, orders));
    assert.match(imported.last, new RegExp(` ${rows.toLocaleString('en')} created`));
    const exported = await watching(server, () => run(server.url, 'export', tenant, 'orders'));
    assert.equal(exported.lines, rows + 1);

    const stored = client.db(`tenantql_${tenant}`).collection('order');
    const direct = client.db('direct').collection(tenant);
    await direct.createIndexes((await stored.indexes()).filter(({ name }) => name !== '_id_'));
    const driver = await insertDirectly(direct, rows);
    const sums = [{ $group: { _id: null, total: { $sum: '$total' }, customers: { $sum: '$customer' } } }];
    assert.deepEqual(await stored.aggregate(sums).toArray(), await direct.aggregate(sums).toArray());

    const rowOf = (what, { seconds, heap, rss, waits, cpu }) => ({
      Rows: rows.toLocaleString('en'),
      What: what,
      Seconds: seconds.toFixed(1),
      'Rows a second': Math.round(rows / seconds).toLocaleString('en'),
      'Against the driver': what === 'export' ? '' : (driver / seconds).toFixed(2),
      'Server µs a row': cpu ? (cpu / rows).toFixed(1) : '',
      'Peak heap, RSS (MiB)': heap ? `${mebibytes(heap)}, ${mebibytes(rss)}` : '',
      'Event loop wait, p99 (ms)': waits ? Math.round(percentile(waits, 0.99)) : '',
    });
    table.push(rowOf('insertMany', { seconds: driver }), rowOf('import', imported), rowOf('export', exported));
  }
  printTable(table);
});
