import { ApiError, badInput, type Issue } from '../base/errors.ts';
import { hashOf } from '../base/json.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import type { CheckedModel } from '../model/check-model.ts';
import type { Source } from '../model/source.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { planScans } from '../plan/crossing.ts';
import { type Change, diffModels } from '../plan/diff-models.ts';
import { type Layout, nextLayout, type Shape, withoutRemoved } from '../plan/layout.ts';
import type { Catalog } from '../store/catalog.ts';
import type { Provenance, TenantEntry, VersionEntry } from '../store/catalog-entries.ts';
import { countFiles } from '../store/maintenance.ts';
import { type Conflict, findConflicts } from './find-conflicts.ts';
import { RecordInTheWay } from './migration.ts';
import { changeInProgress, type Migrator } from './migrator.ts';
import type { SchemaFolder } from './schema-folder.ts';
import { checkTenantId, type Tenants, unknownTenant } from './tenants.ts';
import { hashOfBases, layoutOf, sourcesOf, toEntry } from './versions.ts';

/** A checked model, placed on top of what its tenant has. Making one reads no record. */
export interface Proposal {
  readonly id: string;
  readonly entry: TenantEntry | undefined;
  readonly source: Source;
  readonly checked: CheckedModel;
  readonly before: Shape;
  readonly after: Shape;
  readonly changes: readonly Change[];
}

export interface Plan {
  readonly ok: boolean;
  readonly changes: readonly Change[];
  readonly conflicts: readonly Conflict[];
}

/** Every way in which a tenant's model changes. */
export class ModelChanges {
  /** This replica's model files, as they were last read. */
  folder: SchemaFolder = { tenants: new Map(), bases: new Map() };
  readonly #tenants: Tenants;
  readonly #catalog: Catalog;
  readonly #migrator: Migrator;
  readonly #limits: Limits;

  constructor(tenants: Tenants, migrator: Migrator, limits: Limits) {
    this.#tenants = tenants;
    this.#catalog = tenants.cluster.catalog;
    this.#migrator = migrator;
    this.#limits = limits;
  }

  async plan(id: string, source: Source, signal?: AbortSignal): Promise<Plan> {
    return this.#plan(this.propose(id, await this.#entry(id), source), signal);
  }

  /** What a new text of a base would do to one tenant that extends it. */
  async planBase(id: string, name: string, base: Source, signal?: AbortSignal): Promise<Plan> {
    const { entry, current } = await this.#served(id);
    return this.#plan(
      this.propose(id, entry, sourcesOf(current).source, new Map([...this.folder.bases, [name, base]])),
      signal,
    );
  }

  /** Creates the tenant if it is new. */
  async apply(id: string, source: Source, ifVersion?: number): Promise<void> {
    const entry = await this.#entry(id);
    const version = entry?.current?.version ?? 0;
    if (ifVersion !== undefined && ifVersion !== version) {
      throw new ApiError('CONFLICT', `The tenant "${id}" is at version ${version}, not at version ${ifVersion}.`);
    }
    // Applying a file that was held back hands the tenant to its file again.
    const [file, fileHash] = [this.folder.tenants.get(id), hashOf(source.value)];
    const isFile = file && 'value' in file && hashOf(file.value) === fileHash;
    await this.commit(this.propose(id, entry, source), isFile ? { origin: 'file', fileHash } : { origin: 'api' });
  }

  /** Applies an earlier version as a new one, with the data that it had. */
  async rollback(id: string, toVersion: number): Promise<void> {
    const { entry, current } = await this.#served(id);
    const [target] = await this.#catalog.versions(id, { before: toVersion + 1, limit: 1 });
    if (target?.version !== toVersion) {
      throw new ApiError(
        'NOT_FOUND',
        `The tenant "${id}" has no version ${toVersion}. Its latest is ${current.version}.`,
      );
    }
    const { source, bases } = sourcesOf(target);
    await this.commit(this.propose(id, entry, source, bases, layoutOf(target)), {
      origin: 'api',
      basesHash: current.basesHash,
    });
  }

  async purge(id: string): Promise<void> {
    const { entry, current } = await this.#served(id);
    const layout = JSON.stringify(withoutRemoved(layoutOf(current)));
    if (layout === current.layout) return;
    await this.#migrator.run(
      id,
      entry,
      { phase: 'switch', other: current, fenced: [], total: 0 },
      { current: { ...current, layout } },
    );
  }

  async delete(id: string, confirm: string): Promise<void> {
    if (confirm !== id)
      throw badInput(['confirm'], 'confirm', "repeat the tenant's id here, to delete it with all its records.");
    const { entry, current } = await this.#served(id);
    const fenced = layoutOf(current).tables.map(({ key }) => key);
    await this.#migrator.run(
      id,
      entry,
      { phase: 'delete', fenced, total: 0 },
      { current: undefined, deleted: { fileHash: current.fileHash } },
    );
  }

  /** A base that `bases` lacks is taken as the tenant last had it. `earlier` is the layout that a rollback returns to. */
  propose(
    id: string,
    entry: TenantEntry | undefined,
    source: Source,
    bases = this.folder.bases,
    earlier?: Layout,
  ): Proposal {
    const stored = entry?.current ? sourcesOf(entry.current).bases : [];
    const checked = acceptModel(source, new Map([...stored, ...bases]), this.#limits);
    const before = this.#tenants.shapes.open(entry?.current);
    const after = { model: checked.model, layout: nextLayout(before.layout, checked.model, earlier) };
    return { id, entry, source, checked, before, after, changes: diffModels(before, after) };
  }

  async commit(proposal: Proposal, given: Provenance): Promise<void> {
    const { id, entry, source, checked, before, after, changes } = proposal;
    if (entry?.migration) throw changeInProgress(id);
    const { fileHash } = entry?.current ?? entry?.deleted ?? {};
    const provenance: Provenance = { fileHash, basesHash: hashOfBases(checked.bases.values()), ...given };
    if (entry?.current?.hash === after.model.hash && !changes.length) {
      // The same model again changes only what the catalog knows of the files.
      const origin = given.origin === 'file' ? 'file' : entry.current.origin;
      return this.#catalog.attribute(entry, { ...provenance, origin });
    }
    const { maintenance } = this.#tenants.cluster.tenant(id);
    if (!entry && !(await maintenance.isEmpty())) {
      if (await this.#catalog.tenant(id)) throw changeInProgress(id);
      throw new ApiError(
        'CONFLICT',
        `MongoDB has a database for "${id}" that the catalog does not know. Restore its catalog entry, or drop it.`,
      );
    }
    const files = await this.#checkFiles(proposal);
    this.#refuseIf(await this.#conflicts(proposal));

    const scanned = planScans(before, after);
    const counts = await Promise.all(scanned.map(({ from }) => maintenance.estimateCount(from)));
    const changed = new Set([...changes.map(({ path }) => path.split('.')[0]), ...scanned.map(({ to }) => to.name)]);
    const fenced = after.layout.tables.filter(({ name }) => changed.has(name)).map(({ key }) => key);
    this.#tenants.shapes.keep(after.model);
    const other = toEntry(source, checked, after.layout, (entry?.current?.version ?? 0) + 1, provenance);
    const migration = {
      phase: 'prepare',
      other,
      fenced,
      total: counts.reduce((sum, count) => sum + count, 0),
    } as const;
    try {
      await this.#migrator.run(id, entry, migration, {
        files,
        ...(!entry?.current && { since: (entry?.epoch ?? 0) + 1 }),
      });
      // Another replica may have finished it, and only the history then tells how it ended.
      const [made] = await this.#catalog.versions(id, { before: other.version + 1, limit: 1 });
      if (made?.version === other.version && made.hash === other.hash) return;
    } catch (error) {
      if (!(error instanceof RecordInTheWay)) throw error;
    }
    this.#refuseIf(await this.#conflicts(proposal));
    throw new ApiError(
      'CONFLICT',
      'A record that was written during the change stood in its way, so nothing was changed. Try again.',
    );
  }

  async #plan(proposal: Proposal, signal?: AbortSignal): Promise<Plan> {
    await this.#checkFiles(proposal);
    const conflicts = await this.#conflicts(proposal, signal);
    return { ok: !conflicts.length, changes: proposal.changes, conflicts };
  }

  #conflicts({ id, before, after }: Proposal, signal = this.#migrator.signal): Promise<Conflict[]> {
    return findConflicts(before, after, {
      database: this.#tenants.cluster.tenant(id),
      catalog: this.#catalog,
      limits: this.#limits,
      signal,
    });
  }

  #refuseIf(conflicts: readonly Conflict[]): void {
    if (!conflicts.length) return;
    const issues = conflicts.map(({ path, rule, count, sampleIds, message }): Issue => {
      const ids = sampleIds.map((id) => JSON.stringify(id)).join(', ');
      const records = `${count} in the way: ${ids}${count > sampleIds.length ? ', …' : '.'}`;
      return { path: path.split('.'), rule, message: `${path} (${rule}): ${message} ${records}` };
    });
    const lines = ['Stored records stand in the way, so nothing was changed.', ...issues.map(({ message }) => message)];
    throw new ApiError('CONFLICT', lines.join('\n'), issues);
  }

  async #checkFiles({ entry, after }: Proposal): Promise<number> {
    const [files, had] = [countFiles(after), entry?.files ?? 0];
    if (files > had && files - had + (await this.#catalog.filesInUse()) > this.#limits.COLLECTIONS) {
      throw limitExceeded(this.#limits, 'COLLECTIONS', 'The tenants would have too many collections and indexes');
    }
    return Math.max(files, had);
  }

  #entry(id: string): Promise<TenantEntry | undefined> {
    checkTenantId(id);
    return this.#catalog.tenant(id);
  }

  async #served(id: string): Promise<{ entry: TenantEntry; current: VersionEntry }> {
    const entry = await this.#entry(id);
    if (!entry?.current) throw unknownTenant(id);
    if (entry.migration) throw changeInProgress(id);
    return { entry, current: entry.current };
  }
}
