import { pipeline } from 'node:stream/promises';
import { badInput, toApiError } from '../../base/errors.ts';
import type { Exchange } from '../../base/exchange.ts';
import { allowMethods } from '../../base/problem.ts';
import { STORAGE_KINDS } from '../../store/homes.ts';
import type { Restores } from '../../tenants/backups/restores.ts';
import { takeBackup } from '../../tenants/backups/take-backup.ts';
import type { Tenants } from '../../tenants/tenants.ts';
import { receiveFiles } from '../import/receive-files.ts';
import { JSON_LINES } from '../import/serve-import.ts';
import { chunksOf } from '../read/sheet.ts';
import { oneOf, readQuery, SWITCH } from '../read-query.ts';
import { withScratch } from '../scratch.ts';
import { BackupWriter } from './backup-writer.ts';
import { openBackup } from './open-backup.ts';

const LONGEST_PAUSE_MS = 5 * 60_000;

interface Services {
  readonly tenants: Tenants;
  readonly restores: Restores;
}

/** `/admin/tenants/{id}/backup`, for a caller who is known to be the operator. */
export async function serveBackup(exchange: Exchange, id: string, services: Services): Promise<void> {
  if (!allowMethods(exchange, ['GET', 'PUT'])) return;
  const isRestore = exchange.request.method === 'PUT';
  exchange.summary.operation = isRestore ? 'restore' : 'backup';
  await (isRestore ? restore : backUp)(exchange, id, services);
}

/** The file is whole before its first byte is sent, so a failure has a status, and a slow reader holds no snapshot. */
function backUp({ search, response, signal }: Exchange, id: string, { tenants }: Services): Promise<void> {
  readQuery(search, {});
  return withScratch(async (scratch) => {
    const writer = new BackupWriter(await scratch(), id);
    await takeBackup(tenants, id, signal, (entries) => writer.write(entries));
    const file = await writer.end();
    response.writeHead(200, {
      'content-type': `${JSON_LINES}; charset=utf-8`,
      'content-length': file.size,
      'content-disposition': `attachment; filename="${file.name}"`,
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
    });
    response.setTimeout(LONGEST_PAUSE_MS, () => response.destroy());
    await pipeline(chunksOf(file), response);
  });
}

/** Once the file has arrived, the restore goes on without its caller, whom a proxy's time limit may cut off. */
async function restore(exchange: Exchange, id: string, { tenants, restores }: Services): Promise<void> {
  const { search, limits, signal, log } = exchange;
  const options = readQuery(search, { storage: oneOf(...STORAGE_KINDS), withKeys: SWITCH });
  await restores.checkFree(id);
  const report = await withScratch(async (scratch) => {
    const [file, second] = (await receiveFiles(exchange, 'backup', await scratch())).files;
    if (!file || second) throw badInput([], 'type', 'Send one file.');
    try {
      return await restores.restore(
        id,
        await openBackup(file, { limits, memory: tenants.cluster.memory.of(id) }),
        options,
      );
    } catch (error) {
      const { code, cause } = toApiError(error);
      if (signal.aborted) log.warn({ tenant: id, code, err: cause }, 'A restore failed after its caller had left.');
      throw error;
    }
  });
  exchange.sendJson(200, report);
}
