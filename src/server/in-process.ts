import DataLoader from 'dataloader';
import { checkJsonShape } from '../base/body.ts';
import { ApiError, badInput, type ErrorCode, HTTP_STATUS, type Issue, toApiError } from '../base/errors.ts';
import { LazySignal } from '../base/lazy-signal.ts';
import { limitExceeded } from '../base/limits.ts';
import { weighJson } from '../base/memory.ts';
import type { Call, Target } from '../graphql/context.ts';
import { refusalBody } from '../graphql/endpoint.ts';
import { type Standing, withMemory } from '../records/access.ts';
import { handleOn, type Route } from '../records/for-code/handle.ts';
import { Loan } from '../records/for-code/loan.ts';
import { atomically, routeThrough } from '../records/for-code/run-code.ts';
import type { Source } from '../records/for-code/source.ts';
import type { TenantRecords } from '../records/for-code/types.ts';
import { checkOptions, fromCode } from '../records/for-code/values.ts';
import { Records } from '../records/records.ts';
import type { Acting, GraphQLResult, Operation } from './options.ts';
import type { Services } from './services.ts';
import { standingOf } from './standing.ts';
import { withAdmin } from './with-admin.ts';

type Step<T> = (source: Source) => Promise<T>;

/** An operation that has been checked as a request's body is, and is yet to be run on its target. */
interface Prepared extends Call {
  readonly weight: number;
  run(target: Target): Promise<GraphQLResult>;
}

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

  async execute(operation: Operation): Promise<GraphQLResult> {
    checkOptions(operation, ['tenant', 'query', 'variables', 'role', 'claims']);
    const { tenant, query, variables } = operation;
    return this.#answer(tenant, query, variables, async ({ limits, weight, run, summary }) => {
      const standing = standingOf(operation, limits);
      const runOn = async (records: Records): Promise<GraphQLResult> => {
        await records.access.scope.memory?.take(weight);
        return run({ records });
      };
      const [loan] = Loan.around(tenant, limits);
      if (!loan) return this.#request(tenant, standing, runOn);
      loan.knowsSecrets = true;
      return loan.write('', () =>
        this.#services.callbacks.nest(tenant, async () => {
          // Every source is a `Records`, which its type cannot say without a circle of imports.
          const result = await runOn(loan.source.as(standing) as Records);
          const [failure] = result.errors ?? [];
          if (failure && summary.operation === 'mutation') loan.failWith(errorFrom(failure));
          return result;
        }),
      );
    });
  }

  admin(query: string, variables?: object): Promise<GraphQLResult> {
    const services = this.#services;
    return this.#answer(undefined, query, variables, ({ weight, signal, run }) =>
      services.cluster.memory.of('').reserve({}, async (memory) => {
        await memory.take(weight);
        return withAdmin(services, { caller: {}, claims: {}, memory, signal }, (admin) => run({ admin }));
      }),
    );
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
    const read = <T>(step: Step<T>): Promise<T> =>
      this.#services.callbacks.holdsTurnOf(tenant) ? request(step) : (reads.load(step) as Promise<T>);
    return {
      read: (entity, step) => joined()?.read(entity, step) ?? read(step),
      write: (entity, step) => joined()?.write(entity, step) ?? request(step),
      atomic: (work) => joined()?.atomic(work) ?? request((source) => atomically(source, standing, work)),
      asOwner: () => this.#routeTo(tenant, { role: undefined, claims: standing.claims }),
    };
  }

  async #request<T>(tenant: string, standing: Standing, work: (records: Records) => Promise<T>): Promise<T> {
    const { admission, credentials, callbacks } = this.#services;
    const run = async (): Promise<T> =>
      withMemory(await credentials.scopeForCode(tenant, standing), (scope) => work(new Records(scope)));
    return callbacks.holdsTurnOf(tenant) ? run() : admission.run(tenant, undefined, run);
  }

  /** Every failure is in the result, which is plain JSON, as a client would get it. */
  async #answer(
    tenant: string | undefined,
    query: unknown,
    variables: unknown,
    work: (operation: Prepared) => Promise<GraphQLResult>,
  ): Promise<GraphQLResult> {
    const { monitor, graphql, settings } = this.#services;
    const { limits } = settings;
    const trace = monitor.begin('in-process');
    const call = { limits, log: trace, signal: new LazySignal(), summary: trace.summary };
    let status = 200;
    trace.tenant = tenant;
    try {
      if (typeof query !== 'string') throw badInput(['query'], 'type', 'expected the text of an operation.');
      const params = { query, variables: fromCode(variables, [], limits) };
      const body = JSON.stringify(params);
      if (Buffer.byteLength(body) > limits.BODY)
        throw limitExceeded(limits, 'BODY', 'The operation has too many bytes');
      checkJsonShape(body, limits);
      const run = (target: Target): Promise<GraphQLResult> => graphql.runOnce(params, target, call);
      return await work({ ...call, weight: weighJson(Buffer.from(body)), run });
    } catch (cause) {
      const error = toApiError(cause);
      [status, trace.summary.code] = [HTTP_STATUS[error.code], error.code];
      if (error.cause) trace.error({ err: error.cause }, error.message);
      return refusalBody(error);
    } finally {
      monitor.end(trace, status);
    }
  }
}

function errorFrom({ message, extensions }: NonNullable<GraphQLResult['errors']>[number]): ApiError {
  const code = (Object.keys(HTTP_STATUS) as ErrorCode[]).find((each) => each === extensions?.code);
  if (!code) return new ApiError('INTERNAL_SERVER_ERROR', 'A write that this request leads to has failed.');
  return new ApiError(code, message, (extensions?.issues ?? []) as Issue[]);
}
