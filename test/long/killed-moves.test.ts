import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, inject, test } from 'vitest';
import { entering, move, tenantsOf, WAYS } from '../pool/moving.ts';
import { startListening } from '../support/command.ts';
import { range } from '../support/fill.ts';
import { ADMIN_KEY, reach, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';

const server = await useServer({ storage: 'dedicated' });
const { about, tenantIn, expectOnlyIn } = tenantsOf(server);

/** Writes until `stop`, which gives what each record must hold. Any failure fails the test. */
function keepWriting(tenant, count) {
  const expected = new Map(range(count).map((n) => [String(n + 1), { n: 0, code: `c${n + 1}` }]));
  let isOver = false;
  const write = async (lane) => {
    for (let n = 1; !isOver; n++) {
      const own = [...expected.keys()].filter((id) => id % 2 === lane);
      const id = n % 4 ? own[(n * 7919) % own.length] : String(count + 2 * n + lane);
      const input = { n, code: `${lane}-${n}` };
      if (n % 4 === 0) await tenant.create([{ id, ...input }]);
      else if (n % 4 === 1) await tenant.query(`mutation { deleteNote(id: ${id}) { id } }`);
      else await tenant.update(id, input);
      if (n % 4 === 1) expected.delete(id);
      else expected.set(id, input);
      await sleep(25);
    }
  };
  const writing = Promise.all([write(0), write(1)]);
  writing.catch(() => {});
  return async () => {
    isOver = true;
    await writing;
    return [...expected].sort(([a], [b]) => a - b).map(([id, values]) => ({ id, ...values }));
  };
}

describe.concurrent.each(WAYS)('from %s to %s', (from, to) => {
  test.for(['move-copy', 'move-switch', 'move-cleanup', 'the end'])(
    'no write fails and none is lost, when the server that moves it is killed before %s',
    async (phase, context) => {
      const tenant = await tenantIn(from, 450);
      const link = await openSlowLink(inject('mongoUri'));
      context.onTestFinished(link.close);
      const env = { MONGODB_URI: link.uri, TENANTQL_ADMIN_KEY: ADMIN_KEY, TENANTQL_DB_PREFIX: server.dbPrefix };
      const doomed = await startListening(['serve'], { env, cwd: import.meta.dirname, atEnd: context.onTestFinished });
      const stop = keepWriting(tenant, 450);
      const held = link.stallAt(phase === 'the end' ? /findAndModify.*\$unset.*migration/s : entering(phase));
      const moving = move(reach(doomed.url), tenant, to).catch(() => 'cut off');
      await held;
      await doomed.stop('SIGKILL');
      link.sever();
      expect(await moving).toBe('cut off');
      await context.expect
        .poll(() => about(tenant, 'migration { done }'), { timeout: 50_000 })
        .toEqual({ migration: null });
      const expected = await stop();
      await expectOnlyIn(to, tenant);
      expect((await tenant.query('{ notes(first: 1000) { nodes { id n code } } }')).notes.nodes).toEqual(expected);
    },
  );
});
