import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { readModelText } from '../tenants/schema-folder.ts';
import { urlFlag } from './flags.ts';
import { planTenant } from './plan.ts';
import { Progress } from './progress.ts';
import { ServerClient } from './server-client.ts';

const POLL_MS = 250;

const APPLY = `mutation ($tenant: ID!, $model: JSON!, $ifVersion: Int) {
  applyModel(tenant: $tenant, model: $model, ifVersion: $ifVersion) { version }
}`;

export function applyCommand(program: Command): void {
  program
    .command('apply')
    .description('make a model change on a running server')
    .argument('<tenant>')
    .argument('<file>')
    .addOption(urlFlag())
    .action(apply);
}

async function apply(tenant: string, file: string, { url }: { url: string }): Promise<void> {
  const [client, model] = [new ServerClient(url), await readModelText(file)];
  // What is applied is what was just shown, or nothing.
  const ifVersion = await planTenant(client, tenant, model, file);
  const applied = new AbortController();
  const following = followBackfill(client, tenant, applied.signal);
  const { applyModel } = await client
    .admin<{ applyModel: { version: number } }>(APPLY, { tenant, model, ifVersion })
    .finally(() => {
      applied.abort();
      return following;
    });
  console.log(`${tenant} is at version ${applyModel.version}.`);
}

async function followBackfill(client: ServerClient, tenant: string, signal: AbortSignal): Promise<void> {
  type Answer = { tenant: { migration: { done: number; total: number } | null } | null };
  const progress = new Progress('Records');
  try {
    for (;;) {
      await sleep(POLL_MS, undefined, { signal });
      const answer = await client.admin<Answer>(
        'query ($tenant: ID!) { tenant(id: $tenant) { migration { done total } } }',
        { tenant },
      );
      const { done = 0, total = 0 } = answer.tenant?.migration ?? {};
      if (total) progress.show(done, total);
    }
  } catch {
    // The change is over, or its own request will report what went wrong.
    progress.end();
  }
}
