import { isDeepStrictEqual } from 'node:util';
import { ApiError, type Path } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { asList, isObject, type Json, memberOf } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { type Field, FieldSet, type Values } from '../fields/field.ts';
import { checkImmutable, type Reading, readChanges, readValue, readValues } from '../fields/read-values.ts';
import { type EntityRecord, ID } from '../fields/system-fields.ts';
import { type Claims, claimPath, findClaim } from '../model/claims.ts';
import type { Entity, Grant } from '../model/model.ts';
import { fitsClaim } from './plan-rule.ts';

/** A caller's input with its keys matched, and what the grant sets added. Its values are still unchecked. */
export interface Input {
  readonly id?: string;
  readonly given: Map<Field, unknown>;
  /** Where it stands in the request, for issues: `[3]` for the fourth of many. */
  readonly at: Path;
}

const withId = new WeakMap<FieldSet, FieldSet>();

export function matchInput(grant: Grant, input: unknown, at: Path, claims: Claims, reading: Reading): Input {
  const fields = withId.get(grant.fields) ?? new FieldSet([ID, ...grant.fields.all]);
  withId.set(grant.fields, fields);
  const given = fields.keys.match(input, at, reading.issues);
  const id = given.get(ID) ?? undefined;
  given.delete(ID);
  for (const [field, value] of grant.set ?? []) given.set(field, valueToSet(field, value, claims, reading.limits));
  return { id: id === undefined ? undefined : String(readValue(ID, id, null, [...at, ID.name], reading)), given, at };
}

function valueToSet(field: Field, value: unknown, claims: Claims, limits: Limits): unknown {
  const path = claimPath(value);
  if (path === undefined) return value;
  const claim = findClaim(claims, path);
  const issues = new Issues();
  const read = readValue(field, claim, null, [], { issues, limits });
  if (read !== null && !issues.list.length && fitsClaim(claim, read)) return claim;
  throw new ApiError(
    'FORBIDDEN',
    `This write needs the claim "${path}", which the credential lacks or has in another form.`,
  );
}

/** The values of a new record. */
export function planCreate(entity: Entity, input: Input, reading: Reading): Values {
  return readValues(entity.fields.all, input.given, input.at, reading);
}

/** Whether an update can be checked without the record's present values. */
export function standsAlone({ id, given }: Input): boolean {
  return id === undefined && [...given.keys()].every((field) => !field.members && !field.reference && !field.immutable);
}

/** The fields of `current` that the input changes, each with its whole new value. */
export function planUpdate(input: Input, current: EntityRecord, reading: Reading): Values {
  const { id = current.id, given, at } = input;
  const changes = readChanges(given, current, at, reading);
  checkImmutable([ID, ...given.keys()], current, { ...changes, id }, at, reading.issues);
  return Object.fromEntries(
    Object.entries(changes).filter(([name, value]) => !isDeepStrictEqual(value, current[name])),
  );
}

/** An input that also resets whatever it leaves out, at every depth, as if the record were new. */
export function asReplacement(input: Input, fields: FieldSet, reading: Reading): Input {
  const replaced = fields.all.filter((field) => input.given.has(field) || !field.immutable);
  const values = readValues(replaced, input.given, input.at, reading);
  return {
    ...input,
    given: new Map([...input.given, ...replaced.map((field) => [field, values[field.name]] as const)]),
  };
}

/** A reference that a write makes, whose target must exist. */
export interface Link {
  readonly to: string;
  readonly id: string;
  /** The record's own field that holds it, at whatever depth. */
  readonly field: Field;
  readonly at: Path;
}

export function linksIn(fields: readonly Field[], values: Values, at: Path): Link[] {
  const links: Link[] = [];
  const visit = (field: Field, value: Json, path: Path, top: Field): void => {
    if (value === null || (!field.reference && !field.members)) return;
    for (const [index, item] of asList(value).entries()) {
      const here = field.list ? [...path, field.name, index] : [...path, field.name];
      if (field.reference && item !== null)
        links.push({ to: field.reference.to, id: String(item), field: top, at: here });
      for (const member of field.members?.all ?? []) visit(member, memberOf(item, member.name), here, top);
    }
  };
  for (const field of fields) visit(field, memberOf(values, field.name), at, field);
  return links;
}

/** A copy of `values` without the references at `path` to any of `ids`. */
export function withoutLinks(values: Values, [field, ...rest]: readonly Field[], ids: ReadonlySet<string>): Values {
  const value = field && memberOf(values, field.name);
  if (!field || value === null || value === undefined) return values;
  const items = rest.length
    ? asList(value).map((item) => (isObject(item) ? withoutLinks(item, rest, ids) : item))
    : asList(value).filter((id) => !ids.has(String(id)));
  return { ...values, [field.name]: field.list ? [...items] : (items[0] ?? null) };
}
