import { isDeepStrictEqual } from 'node:util';
import { ApiError, type Issue, type Path, refusal } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import { type Field, FieldSet, type Values } from '../fields/field.ts';
import { checkImmutable, type Reading, readChanges, readValue, readValues } from '../fields/read-values.ts';
import { type EntityRecord, ID } from '../fields/system-fields.ts';
import { type Claims, claimPath, findClaim, fitClaim } from '../model/claims.ts';
import { atInstant } from '../model/clock.ts';
import type { Entity, Grant, Inverse } from '../model/model.ts';
import { type Children, matchNested, nestedKeysIn } from './nested-writes.ts';
import { applyOperands, hasRelative, matchRelative, type Operands, type Relative } from './relative-changes.ts';

/** A caller's input with its keys matched to fields. Its values are still unchecked. */
export interface Input {
  readonly id?: string;
  readonly given: Map<Field, unknown>;
  /** Where it stands in the request, for issues: `[3]` for the fourth of many. */
  readonly at: Path;
  /** For an update, the fields that change from what they hold. None of them is in `given`. */
  readonly relative?: ReadonlyMap<Field, Operands>;
  /** Its writes to the records that refer to this one. */
  readonly nested?: ReadonlyMap<Inverse, Children>;
}

export const NO_INPUT: Input = { given: new Map(), at: [] };

/** Who is writing what. */
export interface WriteContext extends Reading {
  /** As the caller's role sees it. */
  readonly entity: Entity;
  readonly grant: Grant;
  readonly claims: Claims;
  readonly now: number;
}

const inputFields = new WeakMap<Entity, FieldSet>();

/** What an input may name: whatever the role can read or write, so that a record can be sent back as it was read. */
export function inputFieldsOf(entity: Entity): FieldSet {
  let fields = inputFields.get(entity);
  if (!fields) {
    const { create, update } = entity.grants;
    fields = new FieldSet([
      ...new Set([ID, ...entity.fields.all, ...(create?.fields.all ?? []), ...(update?.fields.all ?? [])]),
    ]);
    inputFields.set(entity, fields);
  }
  return fields;
}

export function hasNested(entity: Entity, input: unknown): boolean {
  return nestedKeysIn(entity, inputFieldsOf(entity), input).length > 0;
}

export function matchInput(entity: Entity, input: unknown, at: Path, reading: Reading, changes?: Relative): Input {
  const fields = inputFieldsOf(entity);
  const keys = nestedKeysIn(entity, fields, input);
  if (!keys.length && !(changes && hasRelative(changes))) return matchFields(entity, input, at, reading);
  const part = (isNested: boolean): unknown =>
    Object.fromEntries(Object.entries(input as object).filter(([key]) => keys.includes(key) === isNested));
  const own = matchFields(entity, keys.length ? part(false) : input, at, reading);
  const relative = changes && matchRelative(entity, fields, changes, at, reading);
  for (const field of relative?.keys() ?? []) {
    if (own.given.delete(field))
      reading.issues.add([...at, field.name], 'duplicate', 'give it a value or a relative change, not both.');
  }
  return { ...own, relative, nested: keys.length ? matchNested(entity, part(true), at, reading) : undefined };
}

function matchFields(entity: Entity, input: unknown, at: Path, reading: Reading): Input {
  const given = inputFieldsOf(entity).keys.match(input, at, reading.issues);
  const written = given.get(ID) ?? undefined;
  given.delete(ID);
  const id = written === undefined ? null : readValue(ID, written, null, [...at, ID.name], reading);
  return { id: id === null ? undefined : String(id), given, at };
}

/** The values of a new record. `fields` are all that the entity has, whatever the role. */
export function planCreate(input: Input, fields: FieldSet, context: WriteContext): Values {
  refuseUngranted(input, context, (field) => input.given.get(field) !== null);
  return readValues(fields.all, withSet(input, context), input.at, context);
}

/** Whether an update can be planned without the record's present values. */
export function standsAlone({ id, given, relative }: Input, { fields, set }: Grant): boolean {
  const isPlain = (field: Field): boolean => !field.members && !field.reference && !field.immutable;
  return (
    id === undefined && !set && !relative && [...given.keys()].every((field) => isPlain(field) && fields.has(field))
  );
}

/**
 * The fields of `current` that the input changes, each with its whole new value.
 * A replacement merges nothing, and resets what it leaves out, as far as the role can both read and write it.
 */
export function planUpdate(input: Input, current: EntityRecord, context: WriteContext, isReplacement = false): Values {
  const { entity, grant, issues } = context;
  const given = withSet(input, context);
  for (const [field, operands] of input.relative ?? []) {
    if (!given.has(field)) given.set(field, applyOperands(field, current[field.name] ?? null, operands));
  }
  for (const field of isReplacement ? grant.fields.all : []) {
    const isSeen = !entity.grants.read || entity.fields.has(field);
    if (isSeen && !given.has(field) && !field.immutable) given.set(field, field.default ?? null);
  }
  const values = readChanges(given, isReplacement ? {} : current, input.at, context);
  checkImmutable([ID, ...given.keys()], current, { ...values, id: input.id ?? current.id }, input.at, issues);
  const changes = Object.fromEntries(
    Object.entries(values).filter(([name, value]) => !isDeepStrictEqual(value, current[name])),
  );
  // Whether a hidden field would change is itself hidden.
  refuseUngranted(input, context, (field) => Object.hasOwn(changes, field.name) || !entity.fields.has(field));
  return changes;
}

/** A planned create or update: the id that it was given, the stored record, and the values that it writes. */
interface Planned {
  readonly id?: string;
  readonly before?: EntityRecord;
  readonly values: Values;
}

/** The values to write once `more` are added, under no grant. One that `more` leaves as it was is the very same value. */
export function planAmendment(entity: Entity, more: unknown, planned: Planned, reading: Reading): Values {
  const { before, values } = planned;
  const { id = before?.id ?? planned.id ?? null, given } = matchFields(entity, more, [], reading);
  const current = { ...before, ...values };
  const changes = readChanges(given, current, [], reading);
  const fixed = before ? [ID, ...given.keys()] : [ID];
  checkImmutable(fixed, before ?? { id: planned.id ?? null }, { ...changes, id }, [], reading.issues);
  const amended = { ...values };
  for (const [name, value] of Object.entries(changes)) {
    if (before && isDeepStrictEqual(value, before[name])) delete amended[name];
    else if (!isDeepStrictEqual(value, current[name])) amended[name] = value;
  }
  return amended;
}

function refuseUngranted(
  { given, at }: Input,
  { entity, grant }: WriteContext,
  isWritten: (field: Field) => boolean,
): void {
  if (grant.fields === entity.fields) return;
  const issues = [...given.keys()]
    .filter((field) => !grant.fields.has(field) && !grant.set?.has(field) && isWritten(field))
    .map((field): Issue => ({ path: [...at, field.name], rule: 'fields', message: 'this role may not write it.' }));
  if (issues.length) throw refusal('FORBIDDEN', issues);
}

/** The input's values, overridden by those that the grant sets. */
export function withSet({ given }: Input, context: WriteContext): Map<Field, unknown> {
  const all = new Map(given);
  for (const [field, value] of context.grant.set ?? []) all.set(field, valueToSet(field, value, context));
  return all;
}

function valueToSet(field: Field, value: unknown, { claims, now, limits }: WriteContext): unknown {
  const path = claimPath(value);
  if (path === undefined) return atInstant(value, now);
  const fitted = fitClaim(claims, findClaim(claims, path), (form) => {
    const issues = new Issues();
    const read = readValue(field, form, null, [], { issues, limits });
    return read === null || issues.list.length ? undefined : read;
  });
  if (fitted) return fitted.form;
  throw new ApiError(
    'FORBIDDEN',
    `This write needs the claim "${path}", which the credential lacks or has in another form.`,
  );
}
