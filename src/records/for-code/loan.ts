import { Ambient } from '../../base/ambient.ts';
import { ApiError } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import { memoize } from '../../base/memoize.ts';
import { Semaphore } from '../../base/semaphore.ts';
import { withoutSecrets } from './refusals.ts';
import type { Source } from './source.ts';

export interface LoanOptions {
  /** The code is given values that the caller may not see, as a hook is. */
  readonly knowsSecrets?: boolean;
  /** What it throws goes to more of the vendor's code, and not to a caller. */
  readonly answersToCode?: boolean;
  /** Rejects when the code has had its time, or with `RUN_AGAIN`. */
  readonly until?: Promise<never>;
}

/**
 * Ends a loan whose code is to be run again. That is no failure, and an error would reach promises that nobody awaits,
 * which ends a process. So whatever the code asks for afterwards is never answered.
 */
export const RUN_AGAIN = new Error('This call is to be run again.');

export function never(): Promise<never> {
  return new Promise(() => {});
}

/** A write reads and then saves, and one transaction does not keep two of its own apart. */
const writeTurnsOf = memoize((_: Source) => new Semaphore(1));

/** The entity of the call in which code met each error. */
const metOn = new WeakMap<ApiError, string>();

const running = new Ambient<Loan>();

/**
 * Records, as lent to one call of the vendor's code. Whatever that call does to its tenant, through any handle, goes
 * through here, so it takes no second turn and cannot miss the open transaction.
 */
export class Loan {
  readonly source: Source;
  knowsSecrets: boolean;
  #isOver = false;
  #isDiscarded = false;
  #underWay: Set<Promise<unknown>> | undefined;
  #failure: { readonly error: unknown } | undefined;

  private constructor(source: Source, knowsSecrets: boolean) {
    this.source = source;
    this.knowsSecrets = knowsSecrets;
  }

  /** It ends only when the calls that the code has started have, so that a forgotten `await` loses no write. */
  static async run<T>(source: Source, code: (loan: Loan) => T | Promise<T>, options: LoanOptions = {}): Promise<T> {
    const loan = new Loan(source, options.knowsSecrets ?? false);
    const { until } = options;
    // Code that has been given up on still finds this loan, which refuses it, and cannot write outside the transaction.
    const finished = running.run(loan, () => loan.#finish(code));
    try {
      return await (until ? Promise.race([finished, until]) : finished);
    } catch (error) {
      loan.#isDiscarded = error === RUN_AGAIN;
      throw options.answersToCode ? error : loan.#forCaller(error);
    } finally {
      loan.#isOver = true;
    }
  }

  /**
   * A tenant's loans to the code that is running now, from the innermost outwards. Two replicas in one process
   * may have tenants of one name, and are told apart by their `limits`.
   */
  static around(tenant: string, limits: Limits): Loan[] {
    return running.values.filter(
      ({ source: { access } }) => access.limits === limits && access.scope.tenant.id === tenant,
    );
  }

  /** Runs a step that writes nothing itself. */
  read<T>(entity: string, step: () => Promise<T>): Promise<T> {
    const call = this.#attempt(entity, step);
    this.#underWay ??= new Set();
    this.#underWay.add(call);
    const forget = (): unknown => this.#underWay?.delete(call);
    call.then(forget, forget);
    return call;
  }

  /** Runs a step once those before it have ended. */
  write<T>(entity: string, step: () => Promise<T>): Promise<T> {
    const inTurn = (): Promise<T> => {
      if (this.#failure) throw this.#failure.error;
      return this.allOrNone(() => this.#attempt(entity, step));
    };
    return this.read(entity, () => writeTurnsOf(this.source).run(async () => inTurn()));
  }

  /** A step that fails may have stored a part of its work, which only the end of the transaction undoes. */
  async allOrNone<T>(step: () => T | Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      this.fail(error);
      throw error;
    }
  }

  /** As `fail`, for an error that an operation has given the code as a result. */
  failWith(error: ApiError): void {
    metOn.set(error, '');
    this.fail(error);
  }

  /** Sees to it that the open transaction, if there is one, is rolled back whatever the code does next. */
  fail(error: unknown): void {
    if (this.source.isInTransaction) this.#failure ??= { error };
  }

  async #attempt<T>(entity: string, step: () => Promise<T>): Promise<T> {
    if (this.#isDiscarded) return never();
    if (this.#isOver) {
      throw new Error(
        'These records were used after their hook, resolver or transaction had ended. Await each call, or use tenantql.records() for later work.',
      );
    }
    try {
      return await step();
    } catch (error) {
      if (error instanceof ApiError && !metOn.has(error)) metOn.set(error, entity);
      throw error;
    }
  }

  async #finish<T>(code: (loan: Loan) => T | Promise<T>): Promise<T> {
    const result = await code(this);
    while (this.#underWay?.size) await Promise.allSettled(this.#underWay);
    if (this.#failure) throw this.#failure.error;
    return result;
  }

  /** The code itself was shown the whole error. A name that the role's model lacks is a secret too. */
  #forCaller(error: unknown): unknown {
    const { scope, model } = this.source.access;
    if (!(error instanceof ApiError) || scope.role === undefined) return error;
    const entity = metOn.get(error);
    const mayTell = this.knowsSecrets || error.issues.some(({ rule }) => rule === 'unknown');
    return entity !== undefined && mayTell ? withoutSecrets(error, entity, model) : error;
  }
}
