import { memoize } from '../../base/memoize.ts';
import { OWNER } from '../../model/roles/check-roles.ts';
import type { Scope, Standing } from '../access.ts';
import { handleOn, type Route } from './handle.ts';
import { inTime } from './in-time.ts';
import { Loan, type LoanOptions } from './loan.ts';
import { refuse } from './refusals.ts';
import type { ReadSource, Source } from './source.ts';
import type { Caller, CodeContext } from './types.ts';

/**
 * Calls a hook or a resolver, with a handle on `source` that works until the call has ended. Calls that are given the
 * same `source` share their reads, and their writes go one at a time. So a write that runs code must not lend the very
 * `Records` that it was made through, whose turn it may be holding.
 */
export function runCode<T>(
  source: Source,
  code: (context: CodeContext) => T | Promise<T>,
  options?: LoanOptions,
): Promise<T> {
  const { scope } = source.access;
  return Loan.run(
    source,
    (loan) => code({ caller: callerOf(scope), records: handleOn(routeThrough(loan, scope)), refuse }),
    options,
  );
}

const callerOf = memoize(
  ({ tenant, role = OWNER, claims }: Scope): Caller =>
    // A token's claims are kept for its later requests, so code gets a copy.
    Object.freeze({ tenant: tenant.id, role, claims: structuredClone(claims) }),
);

/** Keeps one value for each owner and standing, for as long as the owner and the claims live. */
function perStanding<T>(): (owner: object, standing: Standing, make: () => T) => T {
  const byRole = memoize((_: object) => memoize((_claims: object) => new Map<string | undefined, T>()));
  return (owner, { role, claims }, make) => {
    const known = byRole(owner)(claims);
    const value = known.get(role) ?? make();
    known.set(role, value);
    return value;
  };
}

const siblings = perStanding<Source>();
const sharedReads = perStanding<ReadSource['read']>();

function isAs({ access: { scope } }: Source, { role, claims }: Standing): boolean {
  return scope.role === role && scope.claims === claims;
}

function sourceAs(source: Source, standing: Standing): Source {
  return isAs(source, standing) ? source : siblings(source, standing, () => source.as(standing));
}

/** The calls of a hook each have a source of their own, but have its `read` in common until one of them writes. */
function readSourceAs(source: Source, standing: Standing): ReadSource {
  const sibling = sourceAs(source, standing);
  if (sibling === source) return source;
  return {
    access: sibling.access,
    get read() {
      return sharedReads(source.read, standing, () => sibling.read);
    },
  };
}

export function routeThrough(own: Loan, standing: Standing): Route {
  const { tenant, limits } = own.source.access.scope;
  /** Code that uses a handle from further out, as in an `atomic` of its own, still means the open transaction. */
  const current = (): Loan => {
    const around = Loan.around(tenant.id, limits);
    const loan = (around.includes(own) && around[0]) || own;
    if (!isAs(loan.source, standing)) for (const each of [own, ...around]) each.knowsSecrets = true;
    return loan;
  };
  return {
    read(entity, step) {
      const loan = current();
      return loan.read(entity, () => step(readSourceAs(loan.source, standing)));
    },
    write(entity, step) {
      const loan = current();
      return loan.write(entity, () => step(sourceAs(loan.source, standing)));
    },
    atomic(work) {
      const loan = current();
      if (loan.source.isInTransaction)
        return loan.read('', () => loan.allOrNone(() => work(routeThrough(loan, standing))));
      return loan.write('', () => atomically(loan.source, standing, work));
    },
    asOwner: () => routeThrough(own, { role: undefined, claims: standing.claims }),
  };
}

/** Opens a transaction, and lends it to `work`. */
export function atomically<T>(source: Source, standing: Standing, work: (route: Route) => T | Promise<T>): Promise<T> {
  // Code that never ended would keep a lane and a turn for ever.
  const allowance = { limits: source.access.limits, limit: 'DB_TIME', what: 'A transaction' } as const;
  return source.atomic((within) =>
    inTime(allowance, (until) =>
      Loan.run(within, (loan) => work(routeThrough(loan, standing)), { answersToCode: true, until }),
    ),
  );
}
