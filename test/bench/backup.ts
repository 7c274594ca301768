// Backs a tenant up while writes go on, restores it into the pool, and takes the same road back. The commands and the
// server have a 256 MiB heap. `RECORDS=50000 npm run bench -- backup` is a short run.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Decimal128 } from 'mongodb';
import {
  ADMIN_KEY,
  applyModel,
  benchmark,
  builtCommand,
  mebibytes,
  percentile,
  printTable,
  query,
  scratchFolder,
  seededRandom,
  startMongo,
  startServe,
  watching,
} from './harness.ts';

const RECORDS = Number(process.env.RECORDS ?? 1_000_000);
const HEAP = ['--max-old-space-size=256'];
const CUSTOMERS = 1_000;
const ORDERS = RECORDS - CUSTOMERS;
const BATCH = 1_000;
const PAUSE_MS = 10;

const MODEL = {
  entities: {
    Customer: { fields: { balance: 'int' } },
    Order: {
      fields: {
        customer: { type: 'ref', to: 'Customer', required: true },
        number: { type: 'string', unique: true },
        status: { type: 'enum', values: ['open', 'paid', 'sent'] },
        placed: 'date',
        total: { type: 'decimal', scale: 2 },
        note: 'string',
        paid: 'int',
      },
    },
  },
};

/** The first entity that a backup reads pays the last, so their sums cancel only if it is one moment. */
const TRANSFER = `mutation ($customer: ID!, $order: ID!, $balance: Int, $paid: Int) @atomic {
  updateCustomer(id: $customer, input: { balance: $balance }) { id }
  updateOrder(id: $order, input: { paid: $paid }) { id }
}`;
const TRANSFERRED = `{
  customers: customersAggregate { sum { balance } }
  orders: ordersAggregate { sum { paid } }
}`;
/** No transfer changes these. */
const ANSWERS = `{
  ordersAggregate { count sum { total } }
  last: orders(orderBy: [{ number: DESC }], first: 100) { pageInfo { endCursor } nodes { id number placed total _createdAt } }
  own: orders(where: { customerId: { eq: 7 }, status: { eq: PAID } }, first: 1000) { totalCount nodes { id note } }
}`;

/** Straight into MongoDB, as the product would have written them. */
async function fill(db) {
  const random = seededRandom(7);
  const below = (most) => Math.floor(random() * most);
  const system = { _version: 1, _createdAt: new Date(), _updatedAt: new Date(), _epoch: 2 };
  const some = (length, make) => Array.from({ length }, (_, at) => ({ ...make(at), ...system }));
  await db.collection('customer').insertMany(some(CUSTOMERS, (_id) => ({ _id, balance: 0 })));
  for (let start = 0; start < ORDERS; start += BATCH) {
    const orders = some(Math.min(BATCH, ORDERS - start), (at) => ({
      _id: start + at,
      customer: below(CUSTOMERS),
      number: `N-${String(start + at).padStart(8, '0')}`,
      status: ['open', 'paid', 'sent'][below(3)],
      placed: new Date(`202${below(5)}-0${1 + below(9)}-${10 + below(18)}`),
      total: Decimal128.fromString(`${below(5000)}.${10 + below(90)}`),
      note: `Leave it at door ${below(100)}`,
      paid: 0,
    }));
    await db.collection('order').insertMany(orders);
  }
}

/** Its start-up is counted. */
async function run(url, args, output: number | 'ignore' = 'ignore') {
  const started = performance.now();
  const options = { env: { ...process.env, TENANTQL_ADMIN_KEY: ADMIN_KEY }, stdio: ['ignore', output, 'inherit'] };
  const [code] = await once(
    spawn(process.execPath, [...HEAP, builtCommand(), ...args, '--url', url], options),
    'close',
  );
  assert.equal(code, 0);
  return { seconds: (performance.now() - started) / 1000 };
}

/** One client makes transfers for as long as `work` runs. */
async function withTransfers(url, work) {
  let [transfers, isOver] = [0, false];
  const transferring = (async () => {
    for (; !isOver; await sleep(PAUSE_MS)) {
      const customer = transfers++ % CUSTOMERS;
      await query(url, TRANSFER, { customer, order: ORDERS - 1 - customer, balance: -transfers, paid: transfers });
    }
  })();
  const result = work().finally(() => {
    isOver = true;
  });
  await Promise.all([result, transferring]);
  return { ...(await result), transfers };
}

await benchmark('Backup and restore', async () => {
  const { uri, client } = await startMongo();
  // The checks add up every record, which is no request for the default limit.
  const server = await startServe(uri, { node: HEAP, env: { TENANTQL_LIMIT_DB_TIME: '60' } });
  const apiOf = (tenant) => `${server.url}/t/${tenant}/graphql`;
  const file = join(scratchFolder(), 'backup.jsonl');
  await applyModel(server, 'first', MODEL);
  await fill(client.db('tenantql_first'));
  const answers = await query(apiOf('first'), ANSWERS);
  assert.equal(answers.ordersAggregate.count, ORDERS);

  const table = [];
  const rowOf = (what, { seconds, cpu, heap, rss, waits, transfers = '' }) => ({
    What: what,
    Seconds: seconds.toFixed(1),
    'Server CPU (s)': (cpu / 1e6).toFixed(1),
    'Peak heap, RSS (MiB)': `${mebibytes(heap)}, ${mebibytes(rss)}`,
    'Event loop wait, p99 and longest (ms)': [0.99, 1].map((part) => Math.round(percentile(waits, part))).join(', '),
    'Transfers meanwhile': transfers.toLocaleString('en'),
  });
  for (const [source, from, copy, to] of [
    ['first', 'dedicated', 'second', 'pooled'],
    ['second', 'pooled', 'third', 'dedicated'],
  ]) {
    const output = openSync(file, 'w');
    const backUp = () => withTransfers(apiOf(source), () => run(server.url, ['backup', source], output));
    table.push(rowOf(`Back up, ${from}`, await watching(server, backUp)));
    closeSync(output);
    const restore = () => run(server.url, ['restore', copy, file, '--storage', to]);
    table.push(rowOf(`Restore, ${to}`, await watching(server, restore)));

    assert.deepEqual(await query(apiOf(copy), ANSWERS), answers);
    const { customers, orders } = await query(apiOf(copy), TRANSFERRED);
    assert.ok(Number(orders.sum.paid) > 0);
    assert.equal(Number(customers.sum.balance) + Number(orders.sum.paid), 0);
  }
  console.log(`${RECORDS.toLocaleString('en')} records, in a file of ${mebibytes(statSync(file).size)} MiB\n`);
  printTable(table);
});
