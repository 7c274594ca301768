import { badInput } from '../../base/errors.ts';
import type { MigrationEntry } from '../../store/catalog/entries.ts';
import { DuplicateKey } from '../../store/connection/failures.ts';
import { atLine, type Backup, type Entry, type EntryOf, type Line } from '../backups/entries.ts';
import { RecordLoader } from '../backups/record-loader.ts';
import { readVersion } from '../backups/version-entries.ts';
import { NO_SHAPE } from '../shapes.ts';
import { type Migration, Superseded } from './migration.ts';

/** What a restore has stored. */
export interface Restored {
  versions: number;
  records: number;
  keys: number;
  /** Those that were left out, since some tenant has them. */
  keysInUse: number;
  /** The backup's, if it has one, and whether the tenant was given it. */
  externalId?: { value: string; restored: boolean };
}

/** The `restore` phase. Only the replica that has the file can run it, so any other goes on to `cleanup`. */
export class RestorePhase {
  readonly restored: Restored = { versions: 0, records: 0, keys: 0, keysInUse: 0 };
  readonly #backup: Backup;
  readonly #withKeys: boolean;

  constructor(backup: Backup, withKeys: boolean) {
    this.#backup = backup;
    this.#withKeys = withKeys;
  }

  async run(migration: Migration, phase: MigrationEntry): Promise<unknown> {
    try {
      await this.#load(migration, phase);
    } catch (error) {
      if (migration.isInterruption(error)) throw error;
      await migration.enter({ phase: 'cleanup' });
      return error;
    }
    const epoch = migration.entry.epoch + 1;
    return migration.record({ epoch, current: phase.other, deleted: undefined, migration: undefined });
  }

  async #load(migration: Migration, { other, fenced }: MigrationEntry): Promise<void> {
    const { tenants, entry, limits } = migration;
    const shape = tenants.shapes.open(other);
    const maintenance = tenants.maintenanceOf({ ...entry, current: other, migration: undefined });
    await maintenance.fence(fenced);
    await maintenance.clear(shape.layout.tables);
    // They come first, so that MongoDB checks the unique rules.
    await migration.walk(maintenance.buildIndexes(shape, NO_SHAPE));
    const loader = new RecordLoader(maintenance, shape, limits);
    await this.#backup.eachBatch(async (lines) => {
      for (const line of only('version', lines)) await this.#addVersion(migration, line);
      if (this.#withKeys) for (const line of only('key', lines)) await this.#addKey(migration, line.entry);
      for (const { entry } of only('externalId', lines)) await this.#addExternalId(migration, entry.externalId);
      const records = only('record', lines);
      await loader.load(records, () => migration.touch());
      this.restored.records += records.length;
    });
    await migration.walk(loader.checkReferences());
  }

  async #addVersion(migration: Migration, line: Line<EntryOf<'version'>>): Promise<void> {
    if (line.entry.version !== this.#backup.current.entry.version - this.restored.versions++)
      throw atLine(line.number, badInput(['version'], 'order', 'each version must be one below the one before it.'));
    await migration.record({}, (await readVersion(line, migration.tenants.shapes)).stored);
  }

  async #addKey(migration: Migration, { id, hash, role, createdAt }: EntryOf<'key'>): Promise<void> {
    const { _id: tenant, since } = migration.entry;
    const key = { _id: id, hash, tenant, since, ...(role && { role }), createdAt: new Date(createdAt) };
    const { catalog } = migration.tenants.cluster;
    try {
      await catalog.keys.add(key);
      await migration.touch();
      this.restored.keys++;
    } catch (error) {
      // The replica that took over may have cleaned up already.
      if (error instanceof Superseded) await catalog.keys.remove(id);
      if (!(error instanceof DuplicateKey)) throw error;
      this.restored.keysInUse++;
    }
  }

  /** It lets callers in, as a key does. */
  async #addExternalId(migration: Migration, value: string): Promise<void> {
    const { _id: id, since } = migration.entry;
    const restored = this.#withKeys && (await migration.tenants.externalIds.trySet({ id, since }, value));
    this.restored.externalId = { value, restored };
  }
}

function only<Kind extends Entry['kind']>(kind: Kind, lines: readonly Line[]): Line<EntryOf<Kind>>[] {
  return lines.filter((line): line is Line<EntryOf<Kind>> => line.entry.kind === kind);
}
