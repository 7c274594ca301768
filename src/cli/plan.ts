import type { Command } from 'commander';
import { quote, SetupError } from '../base/errors.ts';
import type { Change } from '../plan/change.ts';
import { describeConflict } from '../tenants/find-conflicts.ts';
import type { Plan } from '../tenants/model-changes.ts';
import { readModelText } from '../tenants/schema-folder.ts';
import { urlFlag } from './flags.ts';
import { ServerClient } from './server-client.ts';

const PLAN = 'ok changes { kind path breaking description } conflicts { path rule count sampleIds message }';
const BASE_PREFIX = 'base/';

export function planCommand(program: Command): void {
  program
    .command('plan')
    .description('preview a model change on a running server')
    .argument('<tenant>', `the tenant, or ${BASE_PREFIX}NAME for every tenant that extends a base`)
    .argument('<file>')
    .addOption(urlFlag())
    .action(async (tenant: string, file: string, { url }: { url: string }) => {
      const [client, model] = [new ServerClient(url), await readModelText(file)];
      if (tenant.startsWith(BASE_PREFIX)) await planBase(client, tenant.slice(BASE_PREFIX.length), model, file);
      else await planTenant(client, tenant, model, file);
    });
}

/** Prints the plan, and throws if it cannot be applied. Gives the version that it was made against. */
export async function planTenant(client: ServerClient, tenant: string, model: string, file: string): Promise<number> {
  const query = `query ($tenant: ID!, $model: JSON!) { tenant(id: $tenant) { version } planModel(tenant: $tenant, model: $model) { ${PLAN} } }`;
  const answer = await client
    .admin<{ tenant: { version: number } | null; planModel: Plan }>(query, { tenant, model })
    .catch(blame('model', file));
  const version = answer.tenant?.version ?? 0;
  console.log(`${tenant}, ${version ? `from version ${version}` : 'a new tenant'}:\n${describe(answer.planModel)}`);
  if (!answer.planModel.ok)
    throw new SetupError('Stored records stand in the way. Change them or the model, then plan again.');
  return version;
}

async function planBase(client: ServerClient, base: string, model: string, file: string): Promise<void> {
  const query = `query ($base: String!, $model: JSON!) { planBase(base: $base, model: $model) { tenant faults plan { ${PLAN} } } }`;
  type Answer = { planBase: { tenant: string; faults: string[]; plan: Plan | null }[] };
  const label = `base ${base}`;
  const { planBase: plans } = await client.admin<Answer>(query, { base, model }).catch(blame(label, file));
  if (!plans.length) console.log(`No tenant extends the base ${quote(base)}.`);
  for (const { tenant, faults, plan } of plans) {
    const lines = faults.map((fault) => `  ! ${inFile(fault, label, file)}`);
    console.log(`${tenant}:\n${plan ? describe(plan) : lines.join('\n')}`);
  }
  const stuck = plans.filter(({ plan }) => !plan?.ok).map(({ tenant }) => tenant);
  if (stuck.length) throw new SetupError(`This base would be refused for ${stuck.join(', ')}.`);
}

/** The server knows the text that it was sent by `label`, and the reader knows it as a file. */
function inFile(message: string, label: string, file: string): string {
  return message.replace(/(?<=^|\()[^:(\n]+(?=:)/gm, (place) => (place === label ? file : place));
}

function blame(label: string, file: string): (error: Error) => never {
  return (error) => {
    error.message = inFile(error.message, label, file);
    throw error;
  };
}

function describe({ changes, conflicts }: Plan): string {
  const lines = [
    ...changes.map(
      (change) =>
        `${signOf(change)} ${change.path}: ${change.description}${change.breaking ? '  [breaks clients]' : ''}`,
    ),
    ...conflicts.map((conflict) => `! ${describeConflict(conflict, '\n      ')}`),
  ];
  return (lines.length ? lines : ['No changes.']).map((line) => `  ${line}`).join('\n');
}

function signOf({ kind }: Change): string {
  if (kind.startsWith('REMOVE')) return '-';
  return kind.startsWith('ADD') || kind.startsWith('RESTORE') ? '+' : '~';
}
