// What hooks, nested writes and increments cost beside a plain write, and how an import through a hook reads.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  ADMIN_KEY,
  applyModel,
  benchmark,
  builtCommand,
  printTable,
  query,
  scratchFolder,
  startMongo,
  startProgram,
} from './harness.ts';
import { encodeRequest, runLoad } from './load.ts';

const LOAD = { connections: 32, seconds: 3 };
const ROWS = 100_000;
const PRODUCTS = 100;

const LINE = '{ fields: { quantity: int, price: int, product: { type: ref, to: Product } } }';
const MODEL = `
entities:
  Product: { fields: { price: int, sold: int } }
  Plain: ${LINE}
  Stamped: ${LINE}
  Priced: ${LINE}`;
const CONFIG = `export default { hooks: {
  Stamped: { beforeWrite: () => ({ price: 1 }) },
  Priced: { beforeWrite: async ({ values, records }) => ({ price: (await records.get('Product', values.productId)).price }) },
} };`;

const create = (entity) => `mutation { create${entity}(input: { quantity: 1, productId: "1" }) { id } }`;

async function serve(uri, config) {
  const dir = scratchFolder();
  const file = join(dir, 'tenantql.config.mjs');
  writeFileSync(file, config);
  const flags = ['--host', '127.0.0.1', '--port', '0', '--schema', scratchFolder(), '--config', file];
  const env = { MONGODB_URI: uri, TENANTQL_ADMIN_KEY: ADMIN_KEY, TENANTQL_LIMIT_RATE: '0' };
  return startProgram([builtCommand(), 'serve', ...flags], { env });
}

async function rateOf(write, server, text) {
  const request = encodeRequest({ path: '/t/shop/graphql', key: ADMIN_KEY, body: { query: text } });
  await runLoad(server.url, () => request, LOAD);
  const { cpu } = await server.usage();
  const { rate, requests } = await runLoad(server.url, () => request, LOAD);
  const spent = (await server.usage()).cpu - cpu;
  return { Write: write, 'A second': Math.round(rate), 'Server CPU each, µs': Math.round(spent / requests) };
}

async function importInto(entity, server, mongo) {
  const commands = async () => {
    const { commands: all } = (await mongo.db().admin().serverStatus()).metrics;
    return ['find', 'aggregate', 'getMore', 'insert', 'update', 'bulkWrite'].reduce(
      (sum, name) => sum + Number(all[name]?.total ?? 0),
      0,
    );
  };
  const body = `quantity,product\n${Array.from({ length: ROWS }, (_, n) => `1,${n % PRODUCTS}`).join('\n')}`;
  const [before, began] = [await commands(), performance.now()];
  const headers = { authorization: `Bearer ${ADMIN_KEY}` };
  const response = await fetch(`${server.url}/t/shop/import/${entity}`, { method: 'POST', headers, body });
  if (!response.ok) throw new Error(await response.text());
  await response.json();
  const seconds = ((performance.now() - began) / 1000).toFixed(1);
  return { [`${ROWS} rows into`]: entity, Seconds: seconds, Commands: (await commands()) - before };
}

await benchmark('Hooks', async () => {
  const { uri, client } = await startMongo();
  const [bare, hooked] = [await serve(uri, 'export default {};'), await serve(uri, CONFIG)];
  await applyModel(bare, 'shop', MODEL);
  const inputs = Array.from({ length: PRODUCTS }, (_, id) => `{ id: "${id}", price: ${id} }`);
  await query(`${bare.url}/t/shop/graphql`, `mutation { createManyProducts(inputs: [${inputs}]) { id } }`);

  const nested = 'mutation { createProduct(input: { plains: { create: [{}, {}, {}] } }) { id } }';
  const increment = 'mutation { updateProduct(id: "2", increment: { sold: 1 }) { id } }';
  printTable([
    await rateOf('A create, on a server with no hooks', bare, create('Plain')),
    await rateOf('The same, where other entities have hooks', hooked, create('Plain')),
    await rateOf('With a hook that returns a value', hooked, create('Stamped')),
    await rateOf('With a hook that reads a reference', hooked, create('Priced')),
    await rateOf('A parent with three children', bare, nested),
    await rateOf('An increment, all on one record', bare, increment),
  ]);
  printTable([await importInto('Plain', hooked, client), await importInto('Priced', hooked, client)]);
});
