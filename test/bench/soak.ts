// Ten minutes of all five workloads at once, over ten tenants. Any failed answer ends it.
import { contestant, doorOf, WORKLOADS } from './contestants.ts';
import { benchmark, printTable, startMongo, startServe } from './harness.ts';
import { runLoad } from './load.ts';
import { makeCatalogue, modelOf, seedTenant } from './music.ts';

const MINUTES = Number(process.env.BENCH_MINUTES ?? 10);

await benchmark('Mixed load', async () => {
  const { uri } = await startMongo();
  const server = await startServe(uri, { env: { TENANTQL_LIMIT_RATE: '0' } });
  const [catalogue, doors] = [makeCatalogue(), []];
  for (let n = 0; n < 10; n++) {
    await seedTenant(server, `shop-${n}`, catalogue, modelOf(`own${n}: string`));
    doors.push(await doorOf(server, `shop-${n}`));
  }
  const senders = WORKLOADS.map(() => contestant('tenantql', server, catalogue, doors));
  let sent = 0;
  const next = () => {
    const index = sent++ % WORKLOADS.length;
    return senders[index].nextRequest(WORKLOADS[index]);
  };
  const rows = [];
  for (let minute = 1; minute <= MINUTES; minute++) {
    const { requests } = await runLoad(server.url, next, { connections: 16, seconds: 60 });
    const { heapUsed } = await server.usage({ collect: true });
    rows.push({ minute, requests, 'heap after collection, MiB': (heapUsed / 2 ** 20).toFixed(1) });
  }
  printTable(rows);
});
