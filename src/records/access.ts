import { ApiError } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import type { Limits } from '../base/limits.ts';
import { memoize } from '../base/memoize.ts';
import type { Reservation } from '../base/memory.ts';
import { type Claims, claimPath, findClaim } from '../model/claims.ts';
import { atInstant, isClock } from '../model/clock.ts';
import { type Action, type Entity, entityOf, type Grant, type Model } from '../model/model.ts';
import { allOf, EVERYTHING, type Filter, NOTHING } from '../plan/filter.ts';
import type { PlanContext } from '../plan/plan-context.ts';
import { planRule } from '../plan/plan-rule.ts';
import { POSITION, type PositionedRecord } from '../plan/position.ts';
import type { TenantState } from '../store/tenant-state.ts';
import type { Hooks } from './hooks/hook.ts';

/** Who is asking, of which tenant. Every read and write is made under one. */
export interface Scope {
  readonly tenant: TenantState;
  /** Absent for the tenant's owner. */
  readonly role?: string;
  readonly claims: Claims;
  /** For a step of longer work, the instant that `$now` stands for in all of it. */
  readonly now?: number;
  readonly limits: Limits;
  /** The vendor's, which every write runs. */
  readonly hooks?: Hooks;
  /** Aborts when the caller has gone away. */
  readonly signal?: AbortSignal;
  /** What its reads and writes are charged to. See `withMemory`. */
  readonly memory?: Reservation;
  /** The same caller's scope as it is now, for work that lasts. Throws if their credential no longer lets them in. */
  renew(): Promise<Scope>;
}

/** What a caller is in its tenant. */
export type Standing = Pick<Scope, 'role' | 'claims'>;

/** Runs one request, or with `isPatient` one step of longer work, in a scope that has memory of its own. */
export function withMemory<T>(
  scope: Scope,
  work: (scope: Scope & { readonly memory: Reservation }) => Promise<T>,
  { isPatient = false } = {},
): Promise<T> {
  return scope.tenant.database.memory.reserve({ signal: scope.signal, isPatient }, (memory) =>
    work({ ...scope, memory }),
  );
}

/** The operands of a role's row rules that stand for a claim or the time. */
const variablesOf = memoize((role: Model): readonly string[] => {
  const variablesIn = (value: unknown): string[] => {
    if (typeof value === 'object' && value !== null) return Object.values(value).flatMap(variablesIn);
    return isClock(value) || claimPath(value) ? [String(value)] : [];
  };
  return variablesIn(
    role.entities.map(({ grants }) => Object.values(grants).map(({ where, after }) => [where, after])),
  );
});

/** What a scope may do. Row rules and hidden fields are decided here, and nowhere else. */
export class Access implements PlanContext {
  readonly scope: Scope;
  readonly model: Model;
  readonly limits: Limits;
  /** The instant that `$now` stands for. */
  readonly now: number;
  /** A `where` by its grant, and an `after` by its entity. */
  readonly #rules = new Map<Grant | Entity, Filter>();

  constructor(scope: Scope, now = scope.now ?? Date.now()) {
    const model = scope.role === undefined ? scope.tenant.model : scope.tenant.model.roles.get(scope.role);
    if (!model) throw new ApiError('FORBIDDEN', `The role "${scope.role}" is no longer in the model.`);
    this.scope = scope;
    this.model = model;
    this.limits = scope.limits;
    this.now = now;
  }

  /** Equal for two callers only if the same row rules hold for both. */
  get rulesKey(): string {
    const { role, claims } = this.scope;
    if (role === undefined) return '';
    const read = (variable: string): unknown =>
      isClock(variable) ? atInstant(variable, this.now) : findClaim(claims, claimPath(variable) ?? '');
    return JSON.stringify([role, ...variablesOf(this.model).map(read)]);
  }

  /** Finds an entity by any of its spellings. */
  entity(name: string): Entity {
    const known = this.model.entityKeys.get(name);
    if (known) return known;
    const issues = new Issues();
    issues.unknown(['entity'], 'entity', name, this.model.entityKeys.names);
    throw issues.toError();
  }

  /** The entity with all its fields, whatever the role. */
  whole(entity: Entity): Entity {
    return entityOf(this.scope.tenant.model, entity.name);
  }

  grant(entity: Entity, action: Action): Grant {
    const grant = entity.grants[action];
    if (grant) return grant;
    throw new ApiError('FORBIDDEN', `This role may not ${action} ${entity.name} records.`);
  }

  /** The records that a grant covers. */
  rule(entity: Entity, action: Action): Filter {
    const grant = entity.grants[action];
    return grant ? this.#plan(entity, grant.where, grant) : NOTHING;
  }

  /** What a record must match once it is written. */
  ruleAfter(entity: Entity, action: Action): Filter {
    const after = entity.grants[action]?.after;
    if (after === undefined) return this.rule(entity, action);
    return after === true ? EVERYTHING : this.#plan(entity, after, entity);
  }

  visible(entity: Entity): Filter {
    return this.rule(entity, 'read');
  }

  /** A role that reads an entity changes only what it can read, since an answer would show that the rest exists. */
  changeable(entity: Entity, action: 'update' | 'delete'): Filter {
    return allOf(entity.grants.read ? this.visible(entity) : EVERYTHING, this.rule(entity, action));
  }

  /** The record without the fields that the role cannot read. */
  present(entity: Entity, record: PositionedRecord): PositionedRecord {
    if (this.scope.role === undefined) return record;
    const { id, _version, _createdAt, _updatedAt } = record;
    const shown: PositionedRecord = { id, _version, _createdAt, _updatedAt };
    for (const { name } of entity.fields.all) if (Object.hasOwn(record, name)) shown[name] = record[name] ?? null;
    if (record[POSITION]) shown[POSITION] = record[POSITION];
    return shown;
  }

  #plan(entity: Entity, where: unknown, key: Grant | Entity): Filter {
    if (where === undefined) return EVERYTHING;
    const { tenant, limits, claims } = this.scope;
    const rule = this.#rules.get(key) ?? planRule(tenant.model, this.whole(entity), where, limits, claims, this.now);
    this.#rules.set(key, rule);
    return rule;
  }
}
