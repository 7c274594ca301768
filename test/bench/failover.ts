// Kills the primary of a three-node replica set while two replicas take writes, then audits what was acknowledged.

import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { findMongod } from '../../src/mongod/find-mongod.ts';
import { runMongod } from '../../src/mongod/run-mongod.ts';
import {
  ADMIN_KEY,
  applyModel,
  benchmark,
  defer,
  printTable,
  query,
  scratchFolder,
  seededRandom,
  startServe,
} from './harness.ts';

const WRITERS = 8;
const STEADY_MS = 5_000;
const LONGEST_OUTAGE_MS = 45_000;

const MODEL = `
entities:
  Parent: { fields: { tag: string } }
  Child: { fields: { tag: string, parent: { type: ref, to: Parent, required: true, onDelete: restrict } } }
  Counter: { fields: { n: int } }
`;

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function startReplicaSet() {
  const { path } = await findMongod({ notify: console.error });
  const hosts = [];
  for (let node = 0; node < 3; node++) {
    const [dir, port] = [scratchFolder(), await freePort()];
    const settings =
      '--replSet failover --bind_ip 127.0.0.1 --wiredTigerCacheSizeGB 0.25 --oplogSize 128 --nounixsocket';
    defer(
      (await runMongod(path, [...settings.split(' '), '--dbpath', dir, '--port', String(port)], join(dir, 'log'))).stop,
    );
    hosts.push(`127.0.0.1:${port}`);
  }
  const first = new MongoClient(`mongodb://${hosts[0]}`, { directConnection: true });
  const members = hosts.map((host, _id) => ({ _id, host }));
  await first.db('admin').command({ replSetInitiate: { _id: 'failover', members } });
  await first.close();
  const uri = `mongodb://${hosts.join(',')}/?replicaSet=failover`;
  const client = new MongoClient(uri);
  defer(() => client.close());
  await client
    .db('ready')
    .collection('ready')
    .insertOne({}, { writeConcern: { w: 3 } });
  return { uri, client };
}

async function readAll(url, list, selection) {
  const all = [];
  for (let page = { pageInfo: { hasNextPage: true, endCursor: null } }; page.pageInfo.hasNextPage; ) {
    const text = `query ($after: String) { page: ${list}(first: 1000, after: $after) { nodes { ${selection} } pageInfo { hasNextPage endCursor } } }`;
    ({ page } = await query(url, text, { after: page.pageInfo.endCursor }));
    all.push(...page.nodes);
  }
  return all;
}

await benchmark('Failover', async () => {
  const { uri, client } = await startReplicaSet();
  const replicas = await Promise.all([startServe(uri), startServe(uri)]);
  for (const { child } of replicas) {
    createInterface(child.stdout).on('line', (entry) => entry.startsWith('{"level":50') && console.error(entry));
  }
  await applyModel(replicas[0], 'shop', MODEL);
  const urls = replicas.map(({ url }) => `${url}/t/shop/graphql`);
  const counters = Array.from({ length: WRITERS }, (_, id) => ({ id, acknowledged: 0, unsure: 0 }));
  for (const { id } of counters) await query(urls[0], `mutation { createCounter(input: { id: ${id} }) { id } }`);

  // The server makes each id, so a write that was applied twice shows as two records with one tag.
  const [created, deleted, maybeDeleted, parents] = [new Set(), new Set(), new Set(), []];
  const [acknowledgedAt, refusals] = [[], {}];
  const write = async (url, text) => {
    const headers = { 'content-type': 'application/json', authorization: `Bearer ${ADMIN_KEY}` };
    const response = await fetch(url, {
      method: 'POST',
      headers,
      body: JSON.stringify({ query: `mutation { it: ${text} { id } }` }),
    });
    const { data, errors } = await response.json();
    const code = errors?.[0].extensions.code;
    if (code) refusals[code] = (refusals[code] ?? 0) + 1;
    else acknowledgedAt.push(performance.now());
    return { id: data?.it?.id, isUnsure: code !== undefined && code !== 'CONFLICT' && code !== 'NOT_FOUND' };
  };
  let isWriting = true;
  const writing = counters.map(async (counter) => {
    const [url, random] = [urls[counter.id % 2], seededRandom(counter.id + 1)];
    const recent = () => parents.at(-1 - Math.floor(random() * Math.min(parents.length, 4)));
    for (let n = 0; isWriting; n++) {
      const tag = `${counter.id}-${n}`;
      const parent = await write(url, `createParent(input: { tag: "p${tag}" })`);
      if (!parent.id) continue;
      created.add(`p${tag}`);
      parents.push({ id: parent.id, tag: `p${tag}` });
      const [target, doomed] = [recent(), recent()];
      const [child, removal, update] = await Promise.all([
        write(url, `createChild(input: { tag: "c${tag}", parentId: "${target.id}" })`),
        write(url, `deleteParent(id: "${doomed.id}")`),
        write(url, `updateCounter(id: ${counter.id}, input: { n: ${n} })`),
      ]);
      if (child.id) created.add(`c${tag}`);
      if (removal.id || removal.isUnsure) (removal.id ? deleted : maybeDeleted).add(doomed.tag);
      counter[update.id ? 'acknowledged' : 'unsure']++;
    }
  });

  await sleep(STEADY_MS);
  const { pid } = await client.db('admin').command({ serverStatus: 1 });
  process.kill(Number(pid), 'SIGKILL');
  const killedAt = performance.now();
  const resumedAt = () => acknowledgedAt.find((at) => at > killedAt + 1_000);
  while (!resumedAt() && performance.now() - killedAt < LONGEST_OUTAGE_MS) await sleep(100);
  await sleep(STEADY_MS);
  isWriting = false;
  await Promise.all(writing);

  const storedParents = await readAll(urls[0], 'parents', 'id tag');
  const children = await readAll(urls[1], 'children', 'tag parentId');
  const versions = await readAll(urls[1], 'counters', '_version');
  const tags = [...storedParents, ...children].map(({ tag }) => tag);
  const [present, parentIds] = [new Set(tags), new Set(storedParents.map(({ id }) => id))];
  const updates = counters.map((counter) => ({ ...counter, applied: versions[counter.id]._version - 1 }));
  const faults = {
    lost:
      [...created].filter((tag) => !present.has(tag) && !deleted.has(tag) && !maybeDeleted.has(tag)).length +
      [...deleted].filter((tag) => present.has(tag)).length +
      updates.filter(({ applied, acknowledged }) => applied < acknowledged).length,
    doubled:
      tags.length -
      present.size +
      updates.filter(({ applied, acknowledged, unsure }) => applied > acknowledged + unsure).length,
    dangling: children.filter(({ parentId }) => !parentIds.has(parentId)).length,
    'masked errors': refusals.INTERNAL_SERVER_ERROR ?? 0,
  };
  const before = acknowledgedAt.filter((at) => at < killedAt).length;
  const outage = ((resumedAt() - killedAt) / 1000).toFixed(1);
  printTable([{ 'acknowledged before': before, after: acknowledgedAt.length - before, 'outage s': outage, ...faults }]);
  console.log(`Refusals: ${JSON.stringify(refusals)}`);
  if (!resumedAt() || Object.values(faults).some(Boolean)) throw new Error('The audit failed.');
});
