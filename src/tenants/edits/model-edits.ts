import type { Limits } from '../../base/limits.ts';
import type { Edit } from '../../model/drafts/edit.ts';
import type { Model } from '../../model/model.ts';
import type { TenantEntry, VersionEntry } from '../../store/catalog/entries.ts';
import { ChangeInProgress, type Migrator } from '../migrations/migrator.ts';
import { checkVersion, type ModelChanges, type Plan } from '../model-changes.ts';
import type { Proposal } from '../proposal.ts';
import { checkTenantId, type Tenants, unknownTenant } from '../tenants.ts';
import { sourcesOf } from '../versions.ts';
import { Customizer, type RoleHolder } from './customizer.ts';
import { proposeEdits } from './propose-edits.ts';

export interface EditRequest {
  readonly tenant: string;
  readonly edits: readonly Edit[];
  /** Absent for the operator and the tenant's owner. */
  readonly holder?: RoleHolder;
  readonly signal: AbortSignal;
}

type Served = TenantEntry & { readonly current: VersionEntry };

/** Changes a model by edits. An edit says what to do and not what the result is, so it can follow any other change. */
export class ModelEdits {
  readonly #tenants: Tenants;
  readonly #changes: ModelChanges;
  readonly #migrator: Migrator;
  readonly #limits: Limits;
  /** When each tenant's last call will be over. Calls that raced would each be checked once for every other. */
  readonly #queues = new Map<string, Promise<unknown>>();

  constructor(tenants: Tenants, changes: ModelChanges, migrator: Migrator, limits: Limits) {
    this.#tenants = tenants;
    this.#changes = changes;
    this.#migrator = migrator;
    this.#limits = limits;
  }

  plan(request: EditRequest): Promise<Plan> {
    const { tenant, signal } = request;
    return this.#changes.planInTurn(tenant, signal, async () => {
      const entry = await this.#tenants.cluster.catalog.tenant(tenant);
      return this.#propose(served(tenant, entry), request);
    });
  }

  async apply(request: EditRequest, ifVersion?: number): Promise<void> {
    const { tenant } = request;
    checkTenantId(tenant);
    const seen = (await this.#tenants.renew(tenant))?.model;
    const result = Promise.resolve(this.#queues.get(tenant)).then(() =>
      this.#applyAfterOthers(request, ifVersion, seen),
    );
    const forget = (): void => void (this.#queues.get(tenant) === over && this.#queues.delete(tenant));
    const over = result.then(forget, forget);
    this.#queues.set(tenant, over);
    return result;
  }

  async #applyAfterOthers(request: EditRequest, ifVersion: number | undefined, seen: Model | undefined): Promise<void> {
    const { tenant, edits, signal } = request;
    for (;;) {
      const entry = served(tenant, await this.#migrator.settled(tenant));
      signal.throwIfAborted();
      checkVersion(tenant, entry, ifVersion);
      if (!edits.length) return;
      const proposal = await this.#changes.pacer.run(tenant, () => this.#propose(entry, request, seen));
      try {
        return await this.#changes.commit(proposal, { origin: 'api', basesHash: entry.current.basesHash });
      } catch (error) {
        if (!(error instanceof ChangeInProgress)) throw error;
      }
    }
  }

  /** It stays on the bases that the tenant has. */
  #propose(entry: Served, { tenant, edits, holder }: EditRequest, seen?: Model): Promise<Proposal> {
    const { source, bases } = sourcesOf(entry.current);
    const ground = this.#changes.groundOf(tenant, entry, bases);
    const customizer = holder && new Customizer(holder, ground.before.model);
    return proposeEdits(ground, source, edits, { limits: this.#limits, seen, customizer });
  }
}

function served(tenant: string, entry: TenantEntry | undefined): Served {
  if (!entry?.current) throw unknownTenant(tenant);
  return entry as Served;
}
