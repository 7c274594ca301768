import { isDeepStrictEqual } from 'node:util';
import { ApiError } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import type { Limits } from '../../base/limits.ts';
import { giveWay } from '../../base/time-slice.ts';
import { type Fault, ModelError, Place } from '../../model/faults.ts';
import { type Action, type Entity, entityNamed, type Model } from '../../model/model.ts';
import { type Bases, readLayers } from '../../model/read-layers.ts';
import { checkGrants } from '../../model/roles/check-grants.ts';
import { CUSTOMIZE, WILDCARD } from '../../model/roles/read-role.ts';
import type { Source } from '../../model/source.ts';
import { checkRule } from '../../plan/plan-rule.ts';
import type { Sources } from '../versions.ts';
import { comparesOtherwise } from './compares-otherwise.ts';
import { type GrantsText, narrowGrants, textOf } from './narrow-grants.ts';
import { type Entries, meaningOf, rewriteRoles } from './rewrite-roles.ts';
import { grantedOn, type RoleLimit, roleLimits } from './role-limits.ts';

export interface Checker {
  readonly limits: Limits;
  accept(source: Source, bases: Bases): Promise<Model>;
}

/** What a role is to be left with. */
interface Goal {
  readonly wildcard: readonly Action[];
  readonly mayCustomize: boolean;
  /** By the entity's name. */
  readonly grants: ReadonlyMap<string, GrantsText>;
}

interface Held {
  readonly model: Model;
  /** What a base's rule may name: the model without the tenant's own fields, which may mean something else. */
  readonly vocabulary: Model;
  /** The rule means something else under the new bases. */
  isMisread(rule: unknown): boolean;
  readonly limits: Limits;
}

/**
 * A tenant's bases, with their roles cut down to what `newer` also grants. Gives nothing if they grant no more than
 * that, or if `newer` has faults of its own. It changes only what it must, so that tenants go on sharing their bases.
 */
export async function narrowBases(
  { source, bases }: Sources,
  newer: Bases,
  { accept, limits }: Checker,
): Promise<Sources['bases'] | undefined> {
  const [top] = bases.keys();
  const alone: Source = { label: source.label, value: { extends: top } };
  // Bases that refer to what each tenant must define do not pass by themselves.
  const next = (await ifSound(accept(alone, newer))) ?? (await ifSound(accept(source, newer)));
  if (!next) return undefined;
  const model = await accept(source, bases);
  const held = {
    model,
    vocabulary: (await ifSound(accept(alone, bases))) ?? model,
    isMisread: comparesOtherwise(model, next),
    limits,
  };
  const roles = roleLimits(
    { layers: readLayers(source, bases, new Map(), []).slice(-1), model },
    { layers: readLayers(alone, newer, new Map(), []), model: next },
  );
  const goals = new Map<string, Goal>();
  for (const [name, role] of model.roles) {
    const limit = roles.get(name);
    if (limit) goals.set(name, goalOf(role, limit, held));
    await giveWay();
  }

  const narrowed = new Map([...bases].map(([name, base]) => [name, withoutWhatIsGone(base, roles, model)]));
  // What is taken from a role is taken from its heirs too, so each round asks the checker what is still to do.
  for (let round = 0; round <= 2 * goals.size; round++) {
    const now = await accept(source, narrowed);
    const patches = await patchesFor(now, goals);
    if (!patches.size) return now.hash === model.hash ? undefined : narrowed;
    for (const [name, base] of narrowed) if (name === top) narrowed.set(name, patched(base, patches, now));
  }
  throw new Error('The narrowing of roles did not come to an end.');
}

function ifSound(checking: Promise<Model>): Promise<Model | undefined> {
  return checking.catch((error: unknown) => (error instanceof ModelError ? undefined : Promise.reject(error)));
}

function goalOf(role: Model, limit: RoleLimit, held: Held): Goal {
  return {
    wildcard: (role.wildcard ?? []).filter((action) => limit.wildcard.includes(action)),
    mayCustomize: Boolean(role.mayCustomize) && limit.mayCustomize,
    grants: new Map(held.model.entities.map((entity) => [entity.name, grantsToKeep(entity, role, limit, held)])),
  };
}

function grantsToKeep(entity: Entity, role: Model, limit: RoleLimit, held: Held): GrantsText {
  const { model, vocabulary, isMisread, limits } = held;
  const canExpress = (rule: unknown): boolean => {
    const [issues, twin] = [new Issues(), entityNamed(vocabulary, entity.name)];
    checkRule(twin ? vocabulary : model, twin ?? entity, rule, limits, issues);
    return !issues.list.length;
  };
  const faults: Fault[] = [];
  try {
    const text = narrowGrants(grantedOn(entity, role), limit.on(entity), canExpress);
    // A create may have lost a required field, and a value to set may not fit.
    checkGrants(entity, text, new Place(faults, { label: '' }), { model, limits, checkRule });
    const faulty = new Set(faults.map(({ path: [action] }) => action));
    for (const [action, { where, after }] of Object.entries(limit.on(entity).grants))
      if (isMisread([where, after])) faulty.add(action);
    return faulty.has('read') ? {} : Object.fromEntries(Object.entries(text).filter(([action]) => !faulty.has(action)));
  } catch (error) {
    // The two rules together are past a limit.
    if (error instanceof ApiError) return {};
    throw error;
  }
}

/** Takes out the roles that the new bases lack, and each `_extends` that they do not have. */
function withoutWhatIsGone(base: Source, limits: ReadonlyMap<string, RoleLimit>, model: Model): Source {
  return rewriteRoles(base, (roles) => {
    for (const [name, entries] of roles) {
      const limit = limits.get(name);
      const isGone = (entry: Entries[number]): boolean => {
        const { parent } = meaningOf(entry, model);
        return parent !== undefined && !(limits.has(parent) && model.roles.get(name)?.parent === limit?.parent);
      };
      if (!limit) roles.delete(name);
      else
        roles.set(
          name,
          entries.filter((entry) => !isGone(entry)),
        );
    }
  });
}

/** The keys to write in each role that misses its goal. A role waits for those that it extends. */
async function patchesFor(model: Model, goals: ReadonlyMap<string, Goal>): Promise<Map<string, Entries>> {
  const patches = new Map<string, Entries>();
  for (const [name, goal] of goals) {
    const patch = patchFor(model.roles.get(name), goal, model);
    if (patch.length) patches.set(name, patch);
    await giveWay();
  }
  const mustWait = (name: string): boolean => {
    const parent = model.roles.get(name)?.parent;
    return parent !== undefined && (patches.has(parent) || mustWait(parent));
  };
  return new Map([...patches].filter(([name]) => !mustWait(name)));
}

/** The wildcard comes first, so that no base need name an entity of the tenant's. */
function patchFor(role: Model | undefined, { wildcard, mayCustomize, grants }: Goal, model: Model): Entries {
  if (!isDeepStrictEqual(role?.wildcard ?? [], wildcard))
    return [[WILDCARD, Object.fromEntries(wildcard.map((action) => [action, true]))]];
  const listings = model.entities
    .filter((entity) => !isDeepStrictEqual(textOf(grantedOn(entity, role)), grants.get(entity.name)))
    .map(({ name }) => [name, grants.get(name)] as const);
  return Boolean(role?.mayCustomize) === mayCustomize ? listings : [...listings, [CUSTOMIZE, mayCustomize]];
}

/** The last base has its way over the others. */
function patched(base: Source, patches: ReadonlyMap<string, Entries>, model: Model): Source {
  const subjectOf = (entry: Entries[number]): string => meaningOf(entry, model).listed[0]?.[0].name ?? entry[0];
  return rewriteRoles(base, (roles) => {
    for (const [name, patch] of patches) {
      const subjects = new Set(patch.map(subjectOf));
      roles.set(name, [...(roles.get(name) ?? []).filter((entry) => !subjects.has(subjectOf(entry))), ...patch]);
    }
  });
}
