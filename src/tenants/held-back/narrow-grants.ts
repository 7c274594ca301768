import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../base/json.ts';
import type { Field } from '../../fields/field.ts';
import { ACTIONS, type Action, type Entity, type Grant } from '../../model/model.ts';

/** What a role may do to an entity. The entity has all its fields, whatever the role. */
export interface Granted {
  readonly entity: Entity;
  readonly grants: Entity['grants'];
}

/** As a model spells a role's grants on one entity. */
export type GrantsText = Partial<Record<Action, Record<string, unknown>>>;

/** Equal for grants that allow the same, as far as their form shows it. */
export function textOf(granted: Granted): GrantsText {
  return narrowGrants(granted, granted, () => true);
}

/** What both allow, in the names of `held`. An action is left out if `limit` has a rule that `held` cannot express. */
export function narrowGrants(held: Granted, limit: Granted, canExpress: (rule: unknown) => boolean): GrantsText {
  const join = (conditionsIn: (grants: Entity['grants']) => unknown[]): unknown[] | undefined => {
    const old = conditionsIn(held.grants);
    const added = conditionsIn(limit.grants).filter((rule) => !old.some((each) => isDeepStrictEqual(each, rule)));
    return added.every(canExpress) ? [...old, ...added] : undefined;
  };
  const twins = twinsOf(held.entity, limit.entity);
  const text: GrantsText = {};
  for (const action of ACTIONS) {
    const [old, next] = [held.grants[action], limit.grants[action]];
    if (!old || !next) continue;
    // A role changes only what it reads, so the loss of its `read` would widen these.
    const takesReadRule = !text.read && (action === 'update' || action === 'delete');
    const where = join((grants) => [grants[action], takesReadRule ? grants.read : undefined].flatMap(whereOf));
    const after = action === 'update' ? join(({ update }) => conditionsOf(update?.after ?? update?.where)) : where;
    const fields = action === 'delete' ? {} : narrowFields(old, next, twins);
    if (!where || !after || !fields) continue;
    text[action] = {
      ...(where.length > 0 && { where: filterOf(where) }),
      ...(!isDeepStrictEqual(after, where) && { after: after.length ? filterOf(after) : true }),
      ...fields,
    };
  }
  return text;
}

/** Each field with the same one of `other`, if that has it. A tenant's field is not a base's of the same name. */
function twinsOf(entity: Entity, other: Entity): Map<Field, Field | undefined> {
  const twinOf = ({ name, declared }: Field): Field | undefined => {
    const twin = other.fields.keys.get(name) ?? other.fields.keys.get(declared);
    return twin && other.ownFields.has(twin.declared) === entity.ownFields.has(declared) ? twin : undefined;
  };
  return new Map(entity.fields.all.map((field) => [field, twinOf(field)]));
}

/** Gives nothing if `next` sets a field that has no twin. */
function narrowFields(old: Grant, next: Grant, twins: ReadonlyMap<Field, Field | undefined>): object | undefined {
  const set: [string, unknown][] = [];
  const [kept, left]: [string[], string[]] = [[], []];
  const unmatched = new Set(next.set?.keys());
  for (const [field, twin] of twins) {
    const isCovered = twin ? next.fields.has(twin) : !next.listsFields;
    if (twin && unmatched.delete(twin)) set.push([field.name, next.set?.get(twin)]);
    else if (isCovered && old.set?.has(field)) set.push([field.name, old.set.get(field)]);
    (isCovered && old.fields.has(field) ? kept : left).push(field.name);
  }
  if (unmatched.size) return undefined;
  return {
    ...(set.length > 0 && { set: Object.fromEntries(set) }),
    // With `except`, it goes on covering the fields that the tenant adds.
    ...(old.listsFields || next.listsFields ? { fields: kept } : { except: left }),
  };
}

function whereOf(grant: Grant | undefined): unknown[] {
  return conditionsOf(grant?.where);
}

/** Takes apart what `filterOf` joins, so that narrowing again adds nothing. */
function conditionsOf(rule: unknown): unknown[] {
  if (!isObject(rule) || !Object.keys(rule).length) return [];
  return Object.keys(rule).length === 1 && Array.isArray(rule.and) ? rule.and.flatMap(conditionsOf) : [rule];
}

function filterOf(conditions: readonly unknown[]): unknown {
  return conditions.length > 1 ? { and: conditions } : conditions[0];
}
