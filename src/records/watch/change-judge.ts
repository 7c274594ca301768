import { hash } from 'node:crypto';
import { badInput } from '../../base/errors.ts';
import { checked } from '../../base/issues.ts';
import { asList, isObject, type Json, memberOf } from '../../base/json.ts';
import type { Field, Values } from '../../fields/field.ts';
import { claimPath, findClaim } from '../../model/claims.ts';
import { readsClock } from '../../model/clock.ts';
import type { Entity } from '../../model/model.ts';
import { allOf, type Filter, hasRelation } from '../../plan/filter.ts';
import type { Table } from '../../plan/layout.ts';
import { fieldsIn, type Matcher, matcherOf, unplacedTestOf } from '../../plan/matcher.ts';
import { misreadFields } from '../../plan/misread-fields.ts';
import { planFilter } from '../../plan/plan-filter.ts';
import { VIEW_BYTES } from '../../store/changes/change-cursors.ts';
import { cannotResume, type Position } from '../../store/changes/position.ts';
import { tableOf } from '../../store/documents/tables.ts';
import { Access } from '../access.ts';

/** What a caller wants to hear of. */
export interface Interest {
  readonly entity: string;
  readonly where?: unknown;
  /** Whether the caller may look at this field of an event's record. */
  selects(field: Field): boolean;
}

/** How changes are judged for one caller, under one version of the model. */
export interface Judge {
  readonly access: Access;
  readonly entity: Entity;
  readonly table: Table;
  readonly view: string;
  matcherAt(now: number): Matcher;
  /** Whether the caller's rule names the time. */
  readonly isTimed: boolean;
  /** Whether the caller's rule looks at other records. */
  readonly isRelational: boolean;
  /** False if a selected field holds an enum's value or a union's variant that this version does not have. */
  canShow(record: Values): boolean;
  /** A moment at which this version was served. A change up to it may have been written under an earlier one. */
  readonly servedAt: Position;
  /** `table`, without the fields that such a change holds in another form. */
  readonly earlierTable: Table;
  /** Whether there is such an earlier version. */
  readonly hasEarlier: boolean;
}

/** `earliest` is the first version under which a change that it judges may have been written. */
export async function judgeOf(access: Access, interest: Interest, earliest: number): Promise<Judge> {
  const { layout, version, database } = access.scope.tenant;
  const entity = access.entity(interest.entity);
  const filter = filterOf(access, entity, interest.where);
  const table = tableOf(layout, entity.name);
  const [servedAt, layouts] = await Promise.all([database.changes.now(), database.changes.layouts(earliest, version)]);
  if (layouts.some(({ tables }) => tables.some(({ id, key }) => key === table.key && id !== table.id)))
    throw cannotResume('expired', 'the entity has been purged and made anew since this cursor.');
  const misread = new Set(layouts.flatMap((earlier) => misreadFields(table, earlier)));
  const selected = entity.fields.all.filter((field) => interest.selects(field));
  if ([...fieldsIn(filter), ...selected].some(({ name }) => misread.has(name))) {
    throw cannotResume('expired', 'the model has changed how these records are stored since this cursor.');
  }
  const earlierTable = misread.size
    ? { ...table, members: table.members.filter(({ name }) => !misread.has(name)) }
    : table;
  const canShow = (record: Values): boolean => isKnown(selected, record);
  const [matches, isTimed] = [matcherFor(access, interest), readsClock(entity.grants.read?.where)];
  return {
    access,
    entity,
    table,
    view: viewOf(access),
    matcherAt: (now) => (isTimed ? matcherFor(new Access(access.scope, now), interest) : matches),
    isTimed,
    isRelational: hasRelation(filter),
    canShow,
    servedAt,
    earlierTable,
    hasEarlier: layouts.length > 0,
  };
}

/** Another replica may have written a value that only its later model can place in an enum's order. */
function matcherFor(access: Access, interest: Interest): Matcher {
  const { scope, now } = access;
  const filter = filterOf(access, access.entity(interest.entity), interest.where);
  const [matches, isUnplaced] = [matcherOf(filter), unplacedTestOf(filter)];
  if (!isUnplaced) return matches;
  let later: Matcher | undefined;
  const readLater = async (): Promise<Matcher> => {
    await scope.tenant.refresh();
    const renewed = await scope.renew();
    if (renewed.tenant.version <= scope.tenant.version)
      throw cannotResume('expired', 'a change since this cursor holds a value that has left the model.');
    later = matcherFor(new Access(renewed, now), interest);
    return later;
  };
  return (record, context) => {
    if (!isUnplaced(record)) return matches(record, context);
    return later ? later(record, context) : readLater().then((matcher) => matcher(record, context));
  };
}

/** A cursor that the owner took suits any role, so that a server can take one on behalf of its users. */
export const OWNERS_VIEW = '00'.repeat(VIEW_BYTES);

/** A digest of a caller's rules for reading, with their claims filled in. While it stays, so does what they may read. */
export function viewOf({ model, scope: { role, claims } }: Access): string {
  if (role === undefined) return OWNERS_VIEW;
  const filledIn = (_: string, value: unknown): unknown => {
    const path = claimPath(value);
    return path === undefined ? value : JSON.stringify([findClaim(claims, path)]);
  };
  const rules = model.entities.flatMap(({ name, grants: { read } }) => (read?.where ? [[name, read.where]] : []));
  return hash('sha256', JSON.stringify(rules, filledIn)).slice(0, OWNERS_VIEW.length);
}

/** The caller's `where` comes first, so that a change which it passes over costs no lookup for the rule. */
function filterOf(access: Access, entity: Entity, given: unknown): Filter {
  access.grant(entity, 'read');
  const where = checked((issues) => planFilter(entity, given, access, issues));
  // A write to a related record would move this one in or out of the filter with no event.
  if (hasRelation(where)) {
    const fix = "Filter on the record's own fields, such as a reference's id.";
    throw badInput(['where'], 'relation', `a subscription cannot follow a condition on related records. ${fix}`);
  }
  return allOf(where, access.visible(entity));
}

function isKnown(fields: readonly Field[], holder: Json): boolean {
  return fields.every(({ name, choices, members, oneOf }) => {
    const held = choices || members ? memberOf(holder, name) : null;
    const fits = (item: Json): boolean => {
      if (!members) return choices?.some(({ value }) => value === item) ?? true;
      return isObject(item) && (!oneOf || Object.keys(item).length > 0) && isKnown(members.all, item);
    };
    return held === null || asList(held).every(fits);
  });
}
