import { deepStrictEqual } from 'node:assert';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LEASE_MS } from '../../src/tenants/lease.ts';
import { crmBase, crmTenant, ownFieldsOf } from './crm.ts';
import {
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
} from './harness.ts';
import { encodeRequest, runLoad } from './load.ts';

// Takes about ten minutes. For a quicker run, give a smaller number of tenants as the argument.
const TENANTS = Number(process.argv[2] ?? 10_000);
const HEAP_MIB = 384;
const LOAD = { connections: 32, seconds: TENANTS < 10_000 ? 1.5 : 4 };
const AT_ONCE = 8;
// Updates of one record would wait for each other, and make one tenant look dear.
const DEALS_OF_THE_FIRST = 1_000;
const PREFIX = 'bench';

const random = seededRandom(5);
const anyOf = (count) => Math.floor(random() * count);

/** Each gives tenant `n`'s request, and checks its answer. */
const OPERATIONS = {
  "The vendor's read by id": (n) => ({
    query: '{ deal(id: 1) { id name stage amount _values } }',
    check: ({ deal }) => deepStrictEqual([deal.name, deal._values[ownFieldsOf(n).deal]], [`Deal ${n}`, `Partner ${n}`]),
  }),
  "The vendor's list with `$where`": (n) => ({
    query: 'query ($where: DealWhere) { deals(where: $where, first: 20) { nodes { name _values company { name } } } }',
    variables: { where: { stage: { eq: 'NEW' } } },
    check: ({ deals }) =>
      deepStrictEqual(
        deals.nodes.map(({ company }) => company.name),
        [`Company ${n}`],
      ),
  }),
  "The vendor's update with `$input`": (n) => ({
    query: 'mutation ($id: ID!, $input: DealUpdateInput!) { updateDeal(id: $id, input: $input) { name _values } }',
    variables: { id: n ? 1 : 1 + anyOf(DEALS_OF_THE_FIRST), input: { nextStep: `Call ${anyOf(1e9)}` } },
    check: ({ updateDeal }) => deepStrictEqual(updateDeal.name, `Deal ${n}`),
  }),
  "A read of the tenant's own fields": (n) => ({
    query: `{ deal(id: 1) { name ${ownFieldsOf(n).deal} company { ${ownFieldsOf(n).company} } } }`,
    check: ({ deal }) =>
      deepStrictEqual(deal, {
        name: `Deal ${n}`,
        [ownFieldsOf(n).deal]: `Partner ${n}`,
        company: { [ownFieldsOf(n).company]: n },
      }),
  }),
};

async function forEach(from, to, work) {
  let next = from;
  const worker = async () => {
    while (next < to) await work(next++);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

await benchmark('Many tenants on one base', async () => {
  const mongo = await startMongo();
  const schema = scratchFolder();
  mkdirSync(join(schema, 'base'));
  const added = {};
  const writeBase = () => writeFileSync(join(schema, 'base/crm.json'), JSON.stringify(crmBase(added), null, 2));
  // One tenant alone would pass `RATE`.
  const env = { TENANTQL_STORAGE: 'pooled', TENANTQL_DB_PREFIX: PREFIX, TENANTQL_LIMIT_RATE: '0' };
  const start = () => startServe(mongo.uri, { schema, env, node: [`--max-old-space-size=${HEAP_MIB}`] });
  const keys = [];
  builtCommand();
  writeBase();
  let server = await start();

  const ask = (n, text, variables = undefined) => query(`${server.url}/t/t${n}/graphql`, text, variables, keys[n]);
  const askAndCheck = async (n, operation) => {
    const request = operation(n);
    request.check(await ask(n, request.query, request.variables));
  };

  /** Gives the server's CPU for each, in ms. */
  async function signUp(from, to) {
    const before = await server.usage();
    await forEach(from, to, (n) => applyModel(server, `t${n}`, crmTenant(n)));
    const { cpu } = await server.usage();
    await forEach(from, to, async (n) => {
      const made = await query(
        `${server.url}/admin/graphql`,
        'mutation ($id: ID!) { createApiKey(tenant: $id) { key } }',
        { id: `t${n}` },
      );
      keys[n] = made.createApiKey.key;
      const own = ownFieldsOf(n);
      await ask(
        n,
        'mutation ($company: CompanyCreateInput!, $deal: DealCreateInput!) { createCompany(input: $company) { id } createDeal(input: $deal) { id } }',
        {
          company: { id: 1, name: `Company ${n}`, [own.company]: n },
          deal: { id: 1, name: `Deal ${n}`, stage: 'NEW', amount: '12.50', companyId: 1, [own.deal]: `Partner ${n}` },
        },
      );
    });
    return (cpu - before.cpu) / 1000 / (to - from);
  }

  /** The server's CPU for a request, in µs, when each is for any of the first `count` tenants. */
  async function cpuOf(operation, count) {
    const next = () => {
      const n = anyOf(count);
      const { query: text, variables } = operation(n);
      return encodeRequest({ path: `/t/t${n}/graphql`, key: keys[n], body: { query: text, variables } });
    };
    await runLoad(server.url, next, { ...LOAD, seconds: LOAD.seconds / 2 });
    const before = await server.usage();
    const { requests } = await runLoad(server.url, next, LOAD);
    return ((await server.usage()).cpu - before.cpu) / requests;
  }

  /** In ms, until it listens. */
  async function restart() {
    await server.stop();
    const began = performance.now();
    server = await start();
    return performance.now() - began;
  }
  const startUp = async () => percentile([await restart(), await restart(), await restart()], 0.5);

  /** A replica starts with a base that has one more field, and answers one caller all the while. */
  async function changeBase(count) {
    const field = `added${Object.keys(added).length}`;
    added[field] = 'string';
    writeBase();
    const entries = mongo.client.db(PREFIX).collection('tenants');
    const onTheOldBase = { 'current.bases': 'crm', 'current.basesHash': (await entries.findOne()).current.basesHash };
    const [began, waits] = [new Date(), []];
    const listening = await restart();
    const [read] = Object.values(OPERATIONS);
    // The first request of a process loads and compiles, whatever else goes on.
    await askAndCheck(0, read);
    let isOver = false;
    const asking = (async () => {
      do {
        const sent = performance.now();
        await askAndCheck(anyOf(count), read);
        waits.push(performance.now() - sent);
        await sleep(20);
      } while (!isOver);
    })();
    while (await entries.findOne(onTheOldBase, { projection: { _id: 1 } })) await sleep(250);
    const seconds = (Date.now() - began.getTime() + LEASE_MS) / 1000;
    isOver = true;
    await Promise.all([asking, sleep(LEASE_MS)]);
    await forEach(0, count, async (n) =>
      deepStrictEqual(await ask(n, `{ deal(id: 1) { ${field} } }`), { deal: { [field]: null } }),
    );
    return { seconds, listening, waits };
  }

  await signUp(0, 1);
  await ask(0, 'mutation ($inputs: [DealCreateInput!]!) { createManyDeals(inputs: $inputs) { id } }', {
    inputs: Array.from({ length: DEALS_OF_THE_FIRST - 1 }, (_, n) => ({ id: n + 2, name: 'Deal 0', stage: 'WON' })),
  });
  const startUpOfOne = await startUp();
  const rows = new Map();
  for (const count of [Math.ceil(TENANTS / 10), TENANTS]) {
    const note = (what, value) => {
      console.error(`${count} tenants. ${what}: ${value}`);
      rows.set(what, { '': what, ...rows.get(what), [`${count} tenants`]: value });
    };
    note('Server CPU for a sign-up', `${(await signUp(keys.length, count)).toFixed(1)} ms`);
    for (const [name, operation] of Object.entries(OPERATIONS)) {
      await forEach(0, count, (n) => askAndCheck(n, operation));
      const [one, many] = [await cpuOf(operation, 1), await cpuOf(operation, count)];
      note(
        `${name}: server CPU, over one tenant's`,
        `${(many / one).toFixed(1)}× (${many.toFixed(0)} µs, ${one.toFixed(0)} µs)`,
      );
    }
    const used = await server.usage({ collect: true });
    note('Heap after a collection', `${mebibytes(used.heapUsed)} MiB`);
    const ms = await startUp();
    note('Start-up, over that with one tenant', `${(ms / startUpOfOne).toFixed(1)}× (${ms.toFixed(0)} ms)`);
    const { seconds, listening, waits } = await changeBase(count);
    note('A new field in the base, until every tenant serves it', `${seconds.toFixed(1)} s`);
    note('Start-up with that base', `${listening.toFixed(0)} ms`);
    note(
      'A request meanwhile: median, longest',
      `${percentile(waits, 0.5).toFixed(0)} ms, ${percentile(waits, 1).toFixed(0)} ms`,
    );
    note('Peak RSS', `${mebibytes(Math.max(used.peakRss, (await server.usage()).peakRss))} MiB`);
  }
  console.log(
    `The base has 15 entities, 120 fields, 60 indexes and 3 roles, and each pooled tenant adds 3 fields. The heap is limited to ${HEAP_MIB} MiB.\n`,
  );
  printTable([...rows.values()]);
});
