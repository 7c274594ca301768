import { ApiError } from '../../base/errors.ts';
import { valueName } from '../../plan/layout.ts';
import type { KeyEntry, TenantEntry, VersionEntry } from '../../store/catalog/entries.ts';
import type { Snapshot } from '../../store/snapshot.ts';
import { type Tenants, unknownTenant } from '../tenants.ts';
import type { Entry } from './entries.ts';
import { writeVersion } from './version-entries.ts';

type Write = (entries: Iterable<Entry>) => Promise<void>;

/** Gives `write` all that a tenant held at one moment. Only if it does not throw were they right. */
export async function takeBackup(tenants: Tenants, id: string, signal: AbortSignal, write: Write): Promise<void> {
  const { cluster } = tenants;
  const snapshot = cluster.snapshot(id, signal);
  try {
    const entry = await snapshot.entry();
    // MongoDB 6.0 reads a collection that has been dropped since the snapshot as an empty one.
    const confirm = async (): Promise<void> => {
      const now = await cluster.catalog.tenant(id);
      if (entry?.current && (entry.migration || now?.epoch !== entry.epoch)) throw changing(id);
    };
    await confirm();
    if (!entry?.current) throw unknownTenant(id);
    await readTenant(tenants, snapshot, entry, entry.current, write).finally(confirm);
  } finally {
    await snapshot.end();
  }
}

async function readTenant(
  { shapes, cluster }: Tenants,
  snapshot: Snapshot,
  entry: TenantEntry,
  current: VersionEntry,
  write: Write,
): Promise<void> {
  // The history's copy of it knows nothing of a purge.
  await write([writeVersion(current)]);
  await snapshot.versionsBefore(current.version, (versions) => write(lazily(versions, writeVersion)));
  await snapshot.keys(entry.since, (keys) => write(lazily(keys, writeKey)));
  const externalId = await snapshot.externalId();
  if (externalId) await write([{ kind: 'externalId', externalId }]);
  const served = shapes.open(current);
  const storage = cluster.homes.storageOf({ entry, served });
  for (const table of served.layout.tables) {
    const entity = valueName(table);
    await snapshot.records(storage, table, (records) =>
      write(lazily(records, (record): Entry => ({ kind: 'record', entity, ...record }))),
    );
  }
}

function writeKey({ _id, hash, role, createdAt }: KeyEntry): Entry {
  return { kind: 'key', id: _id, hash, role, createdAt: createdAt.toISOString() };
}

function* lazily<T>(items: Iterable<T>, toEntry: (item: T) => Entry): Generator<Entry> {
  for (const item of items) yield toEntry(item);
}

function changing(id: string): ApiError {
  return new ApiError(
    'CONFLICT',
    `The tenant "${id}" is being changed, moved or deleted, or was during the backup. Back it up once that has ended.`,
  );
}
