// What more records and a row rule cost, each beside the plain case in the same run, and how long a start takes.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { contestant, databaseMeter, doorOf, READS, race } from './contestants.ts';
import { benchmark, printTable, scratchFolder, startMongo, startServe } from './harness.ts';
import { makeCatalogue, modelOf, seedTenant } from './music.ts';

const TENANTS = 100;

async function timeStartUp(uri, count) {
  const schema = scratchFolder();
  for (let n = 0; n < count; n++) writeFileSync(join(schema, `file-${n}.yaml`), modelOf(`own${n}: string`));
  const start = async () => {
    const began = performance.now();
    const server = await startServe(uri, { schema, env: { TENANTQL_DB_PREFIX: `files${count}` } });
    const seconds = ((performance.now() - began) / 1000).toFixed(1);
    await server.stop();
    return seconds;
  };
  return { 'file tenants': count, 'first start, s': await start(), 'restart, s': await start() };
}

await benchmark('Speed at scale', async () => {
  const { uri, client } = await startMongo();
  const server = await startServe(uri, { env: { TENANTQL_LIMIT_RATE: '0' } });
  const sized = async (name, tenant, scale) => {
    const catalogue = makeCatalogue(scale);
    await seedTenant(server, tenant, catalogue);
    return contestant(name, server, catalogue, [await doorOf(server, tenant)]);
  };
  const contestants = [
    await sized('plain', 'shop', 1),
    await sized('10x records', 'shop-10', 10),
    await sized('100x records', 'shop-100', 100),
  ];
  contestants.push(contestant('row rule', server, makeCatalogue(), [await doorOf(server, 'shop', 'listener')]));

  const meter = databaseMeter(client);
  const [rates, fetched] = [[], []];
  for (const workload of [...READS, 'update', 'create']) {
    const results = await race(contestants, workload, { meter });
    const cells = (show) => Object.fromEntries(Object.entries(results).map(([name, result]) => [name, show(result)]));
    rates.push({
      'requests/s': workload,
      ...cells(({ rate }) => `${Math.round(rate)} (${(rate / results.plain.rate).toFixed(2)})`),
    });
    fetched.push({ 'documents fetched a request': workload, ...cells(({ fetched }) => fetched.toFixed(1)) });
  }
  printTable(rates);
  printTable(fetched);
  await server.stop();
  printTable([await timeStartUp(uri, 1), await timeStartUp(uri, TENANTS)]);
});
