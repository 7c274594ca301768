import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import WebSocket from 'ws';
import { folder, ROOT } from '../support/command.ts';
import { startServer } from '../support/server.ts';

const model = (roles) => ({ entities: { Patient: { fields: { name: 'string' } } }, roles });
const without = (name) => model({ viewer: { Patient: { read: { where: { name: { neq: name } } } } } });

async function documentedClient() {
  const [, code] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/subscriptions.md'), 'utf8'));
  const file = join(folder(), 'follow.mjs');
  writeFileSync(
    file,
    code.replace("'graphql-ws'", JSON.stringify(createRequire(import.meta.url).resolve('graphql-ws'))),
  );
  return import(file);
}

test("the page's client follows through a dropped socket, a deployment and a changed rule", async () => {
  const { followPatients } = await documentedClient();
  const stays = await startServer();
  const leaves = await startServer({ dbPrefix: stays.dbPrefix });
  onTestFinished(() => leaves.stop().then(stays.close));
  const tenant = await stays.tenant(without('Hidden'));
  const { id: keyId, key } = await tenant.createKey('viewer');
  const write = (id, name) =>
    tenant.query('mutation ($input: PatientCreateInput!) { upsertPatient(input: $input) { id } }', {
      input: { id, name },
    });

  // In place of a load balancer.
  let [serving, socket] = [leaves, undefined];
  class Balanced extends WebSocket {
    constructor(_url, protocol) {
      super(serving.client(tenant.id).url, protocol);
      socket = this;
    }
  }
  vi.stubGlobal('WebSocket', Balanced);
  onTestFinished(() => void vi.unstubAllGlobals());

  await write('1', 'Loaded');
  await write('2', 'Hidden');
  const patients = new Map();
  const loads = vi.spyOn(patients, 'clear');
  const ending = followPatients(tenant.url, key, patients, new AbortController().signal).catch((failure) => failure);
  const names = () => expect.poll(() => [...patients.values()].map(({ name }) => name).sort());
  await names().toEqual(['Loaded']);
  await write('3', 'Live');
  await names().toEqual(['Live', 'Loaded']);

  socket.terminate();
  await write('1', 'Offline');
  await names().toEqual(['Live', 'Offline']);

  serving = stays;
  leaves.handler.endSubscriptions();
  await tenant.query('mutation { deletePatient(id: 3) { id } }');
  await names().toEqual(['Offline']);
  expect(loads).toHaveBeenCalledTimes(1);

  await tenant.apply(without('Offline'));
  await names().toEqual(['Hidden']);

  await stays.admin.query('mutation ($keyId: ID!) { revokeApiKey(id: $keyId) }', { keyId });
  expect(await ending).toMatchObject([{ extensions: { code: 'UNAUTHENTICATED' } }]);
});
