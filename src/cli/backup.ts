import { once } from 'node:events';
import type { Command } from 'commander';
import { messageOf, SetupError } from '../base/errors.ts';
import { endingIn, LONGEST_FRAME_LINE } from '../files/backup/frame.ts';
import { urlFlag } from './flags.ts';
import { ServerClient } from './server-client.ts';

export function backupCommand(program: Command): void {
  program
    .command('backup')
    .description('write a whole tenant, as it is at one moment, from a running server to standard output')
    .argument('<tenant>')
    .addOption(urlFlag())
    .action(backUp);
}

export function backupPath(tenant: string): string {
  return `/admin/tenants/${encodeURIComponent(tenant)}/backup`;
}

async function backUp(tenant: string, { url }: { url: string }): Promise<void> {
  // For other commands, a pipe that closes early is no failure.
  process.stdout.prependListener('error', (error) => {
    console.error(`The backup is incomplete: ${messageOf(error)}.`);
    process.exit(1);
  });
  const response = await new ServerClient(url).stream('GET', backupPath(tenant));
  let tail = Buffer.alloc(0);
  try {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
      tail = Buffer.concat([tail, chunk]).subarray(-LONGEST_FRAME_LINE);
    }
  } catch {
    // The ending tells, even behind a proxy that hides a broken connection.
  }
  const counts = endingIn(tail)?.line.counts;
  if (!counts) throw new SetupError('The backup is incomplete: the connection broke. Run it again.');
  console.error(`Backed up ${tenant}. Records: ${(counts.record ?? 0).toLocaleString('en')}.`);
}
