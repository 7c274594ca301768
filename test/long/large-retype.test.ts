import { setTimeout as sleep } from 'node:timers/promises';
import { expect, inject, test } from 'vitest';
import { manage, notes, seeded } from '../support/changes.ts';
import { startListening } from '../support/command.ts';
import { ADMIN_KEY, reach, useServer } from '../support/server.ts';
import { collectionOf } from '../support/stored.ts';

const server = await useServer();

// In the pool a backfill is transactions, and takes several times as long.
test.for([
  [100_000, 'dedicated'],
  [20_000, 'pooled'],
])(
  'a retype of %i %s records outlives the process that began it, under steady writes',
  {
    timeout: 240_000,
  },
  async ([count, storage], context) => {
    const dbPrefix = `${server.dbPrefix}_${storage}`;
    const env = {
      MONGODB_URI: inject('mongoUri'),
      TENANTQL_ADMIN_KEY: ADMIN_KEY,
      TENANTQL_DB_PREFIX: dbPrefix,
      TENANTQL_STORAGE: storage,
    };
    const start = () => startListening(['serve'], { env, cwd: import.meta.dirname });
    const [doomed, survivor] = await Promise.all([start(), start()]);
    const tenant = await seeded(reach(survivor.url), notes({ v: 'int' }), [{ id: '0', v: 0 }]);
    const collection = await collectionOf({ mongo: server.mongo, dbPrefix }, tenant, 'note');
    const [first] = await collection.all();
    await collection.insert(Array.from({ length: count - 1 }, (_, n) => ({ ...first, _id: n + 1, v: n + 1 })));

    const acknowledged = new Map();
    let isOver = false;
    // Each writer has ids of its own. A whole number is a value of both types.
    const write = async (lane) => {
      for (let n = 0; !isOver && !context.signal.aborted; n++) {
        const id = n % 3 === 0 ? count + n * 2 + lane : ((n * 7919) % (count / 2)) * 2 + lane;
        const v = n % 10 === 1 ? undefined : -n - 1;
        const [create, update] = [`createNote(input: {id: ${id}, v: ${v}})`, `updateNote(id: ${id}, input: {v: ${v}})`];
        if (v === undefined && id >= count) continue;
        const field = v === undefined ? `deleteNote(id: ${id})` : id >= count ? create : update;
        await tenant.query(`mutation { ${field} { id } }`);
        acknowledged.set(id, v);
        await sleep(20);
      }
    };
    const migrate = async () => {
      const applying = manage(reach(doomed.url), tenant.id)
        .apply(notes({ v: 'float' }))
        .catch(() => 'cut off');
      const done = async () => (await tenant.status()).migration?.done ?? 0;
      await expect.poll(done, { timeout: 90_000 }).toBeGreaterThan(count / 3);
      await doomed.stop('SIGKILL');
      expect([await applying, (await tenant.status()).version]).toEqual(['cut off', 1]);
      let reached = await done();
      for (let status = await tenant.status(); status.migration; status = await tenant.status()) {
        // It goes on from where it was.
        expect(status.migration.done).toBeGreaterThanOrEqual(reached);
        expect(status.migration.done).toBeLessThan(count * 1.1);
        reached = status.migration.done;
        await sleep(200, undefined, { signal: context.signal });
      }
    };
    await Promise.all([write(0), write(1), migrate().finally(() => (isOver = true))]);

    expect(await tenant.status()).toEqual({ version: 2, migration: null });
    const expected = new Map([...Array.from({ length: count }, (_, n) => [n, n]), ...acknowledged]);
    const values = [...expected.values()].filter((v) => v !== undefined);
    expect(await tenant.query('{ notesAggregate { count sum { v } } }')).toEqual({
      notesAggregate: { count: values.length, sum: { v: values.reduce((sum, v) => sum + v) } },
    });
    expect(acknowledged.size).toBeGreaterThan(20);
    for (const ids = [...acknowledged.keys()]; ids.length; ) {
      const page = ids.splice(0, 1000).sort((a, b) => a - b);
      const { notes: found } = await tenant.query(
        `{ notes(first: 1000, where: {id: {in: [${page}]}}) { nodes { id v } } }`,
      );
      const kept = page.filter((id) => acknowledged.get(id) !== undefined);
      expect(found.nodes).toEqual(kept.map((id) => ({ id: String(id), v: acknowledged.get(id) })));
    }
    expect(await collection.all({ $or: [{ v: { $exists: true } }, { v_2: { $not: { $type: 'double' } } }] })).toEqual(
      [],
    );
  },
);
