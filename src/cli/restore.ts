import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { type Command, Option } from 'commander';
import { quote } from '../base/errors.ts';
import { JSON_LINES } from '../files/import/serve-import.ts';
import { chunksOf, type DataFile } from '../files/read/sheet.ts';
import { STORAGE_KINDS } from '../store/homes.ts';
import type { RestoreReport } from '../tenants/backups/restores.ts';
import { backupPath } from './backup.ts';
import { urlFlag } from './flags.ts';
import { withDataFiles } from './open-data-files.ts';
import { ServerClient } from './server-client.ts';

export function restoreCommand(program: Command): void {
  program
    .command('restore')
    .description('make a tenant from a backup, on a running server')
    .argument('<tenant>')
    .argument('<file>')
    .addOption(new Option('--storage <kind>', "in place of the server's TENANTQL_STORAGE").choices(STORAGE_KINDS))
    .option('--with-keys', 'also restore the externalId and API keys that no tenant has now, revoked keys included')
    .addOption(urlFlag())
    .action(restore);
}

async function restore(tenant: string, path: string, { url, ...options }: { url: string }): Promise<void> {
  const target = `${backupPath(tenant)}?${new URLSearchParams(options)}`;
  const { version, storage, records, keys, keysInUse, externalId } = await withDataFiles([path], async (files) => {
    const file = files[0] as DataFile;
    const headers = { 'content-type': JSON_LINES, 'content-length': file.size };
    const response = await new ServerClient(url).stream('PUT', target, headers, Readable.from(chunksOf(file)));
    return (await json(response)) as RestoreReport;
  });
  console.log(
    `${tenant} is at version ${version}, ${storage}. Records: ${records.toLocaleString('en')}. Keys: ${keys}.`,
  );
  if (keysInUse) console.log(`Keys left out, since another tenant has them: ${keysInUse}.`);
  if (externalId?.restored === false)
    console.log(
      `The externalId ${quote(externalId.value)} was left out. It needs --with-keys, and no other tenant may have it.`,
    );
}
