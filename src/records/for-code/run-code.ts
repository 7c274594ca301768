import { memoize } from '../../base/memoize.ts';
import { OWNER } from '../../model/check-roles.ts';
import type { Scope, Standing } from '../access.ts';
import { handleOn, type Route } from './handle.ts';
import { inTime } from './in-time.ts';
import { Loan, type LoanOptions } from './loan.ts';
import { refuse } from './refusals.ts';
import type { Source } from './source.ts';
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

/** For each set of claims, by role. */
const siblingsOf = memoize((_: Source) => memoize((_claims: object) => new Map<string | undefined, Source>()));

function sourceAs(source: Source, standing: Standing): Source {
  const { role, claims } = source.access.scope;
  if (role === standing.role && claims === standing.claims) return source;
  const siblings = siblingsOf(source)(standing.claims);
  const sibling = siblings.get(standing.role) ?? source.as(standing);
  siblings.set(standing.role, sibling);
  return sibling;
}

export function routeThrough(own: Loan, standing: Standing): Route {
  const { tenant, limits } = own.source.access.scope;
  /** Code that uses a handle from further out, as in an `atomic` of its own, still means the open transaction. */
  const current = (): Loan => {
    const around = Loan.around(tenant.id, limits);
    const loan = (around.includes(own) && around[0]) || own;
    const { role, claims } = loan.source.access.scope;
    if (role !== standing.role || claims !== standing.claims)
      for (const each of [own, ...around]) each.knowsSecrets = true;
    return loan;
  };
  const step =
    (kind: 'read' | 'write') =>
    <T>(entity: string, work: (source: Source) => Promise<T>): Promise<T> => {
      const loan = current();
      return loan[kind](entity, () => work(sourceAs(loan.source, standing)));
    };
  return {
    read: step('read'),
    write: step('write'),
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
