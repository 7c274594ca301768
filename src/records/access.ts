import { ApiError } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { asList } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import type { Reservation } from '../base/memory.ts';
import { type Claims, claimPath, findClaim } from '../model/claims.ts';
import { type Action, type Entity, entityOf, type Grant, type Model } from '../model/model.ts';
import { allOf, EVERYTHING, type Filter, NOTHING } from '../plan/filter.ts';
import type { PlanContext } from '../plan/plan-context.ts';
import { planRule } from '../plan/plan-rule.ts';
import { POSITION, type PositionedRecord } from '../plan/position.ts';
import type { TenantState } from '../store/tenant-state.ts';

/** Who is asking, of which tenant. Every read and write is made under one. */
export interface Scope {
  readonly tenant: TenantState;
  /** Absent for the tenant's owner. */
  readonly role?: string;
  readonly claims: Claims;
  readonly limits: Limits;
  /** Aborts when the caller has gone away. */
  readonly signal?: AbortSignal;
  /** What its reads and writes are charged to. See `withMemory`. */
  readonly memory?: Reservation;
  /** The same caller's scope as it is now, for work that lasts. Throws if their credential no longer lets them in. */
  renew(): Promise<Scope>;
}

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

const claimPaths = new WeakMap<Model, readonly string[]>();

/** The claims that a role's row rules name. */
function claimPathsOf(role: Model): readonly string[] {
  const pathsIn = (value: unknown): readonly string[] =>
    typeof value === 'object' && value !== null
      ? Object.values(value).flatMap(pathsIn)
      : asList(claimPath(value) ?? []);
  const paths =
    claimPaths.get(role) ??
    pathsIn(role.entities.map(({ grants }) => Object.values(grants).map((grant) => grant?.where)));
  claimPaths.set(role, paths);
  return paths;
}

/** What a scope may do. Row rules and hidden fields are decided here, and nowhere else. */
export class Access implements PlanContext {
  readonly scope: Scope;
  readonly model: Model;
  readonly limits: Limits;
  readonly #rules = new Map<Grant, Filter>();

  constructor(scope: Scope) {
    const model = scope.role === undefined ? scope.tenant.model : scope.tenant.model.roles.get(scope.role);
    if (!model) throw new ApiError('FORBIDDEN', `The role "${scope.role}" is no longer in the model.`);
    this.scope = scope;
    this.model = model;
    this.limits = scope.limits;
  }

  /** Equal for two callers only if the same row rules hold for both. */
  get rulesKey(): string {
    const { role, claims } = this.scope;
    if (role === undefined) return '';
    return JSON.stringify([role, ...claimPathsOf(this.model).map((path) => findClaim(claims, path))]);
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
    if (!grant) return NOTHING;
    if (grant.where === undefined) return EVERYTHING;
    const { tenant, limits, claims } = this.scope;
    const rule = this.#rules.get(grant) ?? planRule(tenant.model, this.whole(entity), grant.where, limits, claims);
    this.#rules.set(grant, rule);
    return rule;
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
}
