import DataLoader from 'dataloader';
import { type Standing, withMemory } from '../records/access.ts';
import { handleOn, type Route } from '../records/for-code/handle.ts';
import { Loan } from '../records/for-code/loan.ts';
import { atomically, routeThrough } from '../records/for-code/run-code.ts';
import type { Source } from '../records/for-code/source.ts';
import type { TenantRecords } from '../records/for-code/types.ts';
import { checkOptions } from '../records/for-code/values.ts';
import { Records } from '../records/records.ts';
import type { Acting } from './options.ts';
import type { Services } from './services.ts';
import { standingOf } from './standing.ts';

type Step<T> = (source: Source) => Promise<T>;

/**
 * The calls that the vendor's server makes with no HTTP. Each is let in as a request is, unless it comes from a hook
 * or a resolver of the same tenant: it is then a part of that request, whose turn and transaction it shares.
 */
export class InProcess {
  readonly #services: Services;

  constructor(services: Services) {
    this.#services = services;
  }

  async records(tenant: string, acting: Acting = {}): Promise<TenantRecords> {
    const { settings, credentials } = this.#services;
    checkOptions(acting, ['role', 'claims']);
    const standing = standingOf(acting, settings.limits);
    await credentials.scopeForCode(tenant, standing);
    return handleOn(this.#routeTo(tenant, standing));
  }

  #routeTo(tenant: string, standing: Standing): Route {
    const { limits } = this.#services.settings;
    const joined = (): Route | undefined => {
      const [loan] = Loan.around(tenant, limits);
      return loan && routeThrough(loan, standing);
    };
    const request = <T>(step: Step<T>): Promise<T> => this.#request(tenant, standing, step);
    // Reads that are made together are one request, and so share their commands.
    const reads = new DataLoader<Step<unknown>, unknown>(
      (steps) => request((source) => Promise.all(steps.map((step) => step(source).catch((error: Error) => error)))),
      { cache: false, maxBatchSize: limits.BATCH },
    );
    return {
      read: <T>(entity: string, step: Step<T>) => joined()?.read(entity, step) ?? (reads.load(step) as Promise<T>),
      write: (entity, step) => joined()?.write(entity, step) ?? request(step),
      atomic: (work) => joined()?.atomic(work) ?? request((source) => atomically(source, standing, work)),
      asOwner: () => this.#routeTo(tenant, { role: undefined, claims: standing.claims }),
    };
  }

  #request<T>(tenant: string, standing: Standing, work: (records: Records) => Promise<T>): Promise<T> {
    const { admission, credentials } = this.#services;
    return admission.run(tenant, undefined, async () =>
      withMemory(await credentials.scopeForCode(tenant, standing), (scope) => work(new Records(scope))),
    );
  }
}
