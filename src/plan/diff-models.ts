import { isDeepStrictEqual } from 'node:util';
import { quote } from '../base/errors.ts';
import { memoize } from '../base/memoize.ts';
import { type Field, type FieldPath, isNonNull, leafOf, mustBeSent, operatorsOf, pathName } from '../fields/field.ts';
import type { Choice } from '../fields/field-type.ts';
import { searchPathsOf } from '../model/capabilities.ts';
import { type Entity, entityOf, type Index } from '../model/model.ts';
import { type Change, change, missing } from './change.ts';
import { diffRoles } from './diff-roles.ts';
import { findLive, type Shape, type Slot, type Table } from './layout.ts';
import { OPERATORS } from './operators.ts';
import { type FieldPair, losesChoices, pairFields } from './transition.ts';
import { renamingOf } from './value-renames.ts';

/** What an entity of the earlier version is called in the later one. */
type Renaming = (entity: string) => string;

const WIDENING: ReadonlySet<string> = new Set(['values', 'label', 'meta']);

export function diffModels(before: Shape, after: Shape): Change[] {
  const renaming: Renaming = (entity) => {
    const table = after.layout.tables.find(({ id }) => id === findLive(before.layout.tables, entity)?.id);
    return table && !table.removed ? table.name : `the removed ${entity}`;
  };
  const keepsNames = before.layout.tables.every(({ name, removed }) => removed || renaming(name) === name);
  const changes = after.layout.tables.flatMap((table) => {
    const { name } = table;
    const old = before.layout.tables.find(({ id }) => id === table.id);
    if (table.removed)
      return old?.removed ? [] : [change('REMOVE_ENTITY', name, 'removed; its records are kept', true)];
    if (!old) return [change('ADD_ENTITY', name, 'added')];
    if (old.removed) return [change('RESTORE_ENTITY', name, 'restored, with its records')];
    const [was, is] = [entityOf(before.model, old.name), entityOf(after.model, name)];
    return keepsNames && old === table ? diffInPlace(table)(was)(is) : diffEntities(was, old, is, table, renaming);
  });
  return [...changes, ...diffRoles(before.model, after.model)];
}

// A change of a base compares the same objects for each of its tenants.
const diffInPlace = memoize((table: Table) =>
  memoize((old: Entity) => memoize((entity: Entity) => diffEntities(old, table, entity, table, String))),
);

function diffEntities(old: Entity, oldTable: Table, entity: Entity, table: Table, renaming: Renaming): Change[] {
  const { name } = entity;
  const changes: Change[] = [];
  const note = (when: unknown, description: string, breaking = false): void => {
    if (when) changes.push(change('CHANGE_ENTITY', name, description, breaking));
  };
  if (old.name !== name || old.declared !== entity.declared) {
    changes.push(change('RENAME_ENTITY', name, `renamed from ${old.declared}`, old.name !== name));
  }
  const { list } = entity.names.queries;
  note(old.name === name && old.names.queries.list !== list, `its list is now ${list}`, true);
  for (const option of ['description', 'label', 'meta', 'title', 'order'] as const) {
    if (isDeepStrictEqual(old[option], entity[option])) continue;
    changes.push({ ...change('CHANGE_ENTITY', name, `${option} changed`), onlyWidens: true });
  }
  note(searchPathsOf(old).length && !searchPathsOf(entity).length, 'can no longer be searched', true);
  for (const lost of missing(old.inverses, entity.inverses, (each) => each.name))
    note(true, `loses the list ${lost}`, true);
  for (const lost of missing(old.interfaces, entity.interfaces, (each) => each.name))
    note(true, `is no longer ${lost}`, true);
  for (const gained of missing(entity.interfaces, old.interfaces, (each) => each.name))
    note(true, `implements ${gained}`);
  for (const alias of missing(old.aliases, [entity.names, ...entity.aliases], (each) => each.types.record)) {
    changes.push(change('REMOVE_ALIAS', name, `no longer answers to ${alias}`, true));
  }
  const pairs = pairFields(
    { slots: oldTable.members, fields: old.fields },
    { slots: table.members, fields: entity.fields },
  );
  return [
    ...changes,
    ...pairs.flatMap((pair) => diffFields(`${name}.${pathName(pair.path)}`, pair, renaming)),
    ...removedFields(name, oldTable.members, table.members),
    ...diffIndexes(old, entity, pairs),
  ];
}

function diffFields(path: string, { path: fields, slot, oldSlot, old }: FieldPair, renaming: Renaming): Change[] {
  const field = leafOf(fields);
  const needsInput = mustBeSent(field);
  if (!oldSlot)
    return [change('ADD_FIELD', path, `added, ${typeOf(field)}${field.required ? ', required' : ''}`, needsInput)];
  if (!old) return [change('RESTORE_FIELD', path, 'restored, with its values', needsInput)];
  const changes: Change[] = [];
  const lostNames = missing([old, ...old.aliases], [field, ...field.aliases], (each) => each.name);
  if (old.name !== field.name || old.declared !== field.declared) {
    const description = old.name === field.name ? `now spelled ${field.declared}` : `renamed from ${old.declared}`;
    // A union's value has one type, so a variant cannot answer to its old one as well.
    const losesType = old.name !== field.name && fields.at(-2)?.oneOf === true;
    changes.push(change('RENAME_FIELD', path, description, losesType || lostNames.includes(old.name)));
  }
  for (const name of lostNames.filter((lost) => lost !== old.name)) {
    changes.push(change('REMOVE_ALIAS', path, `no longer answers to ${name}`, true));
  }
  const [from, to] = [typeOf(old, renaming), typeOf(field)];
  if (from !== to) return [...changes, change('RETYPE_FIELD', path, `was ${from}, becomes ${to}`, true)];
  changes.push(...renamedValues(path, old, field, renamingOf(oldSlot, slot, field)));
  const changed = old === field ? [] : changedSettings(old)(field);
  if (!changed.length) return changes;
  const [was, is] = [settingsOf(old), settingsOf(field)];
  const breaking =
    (isNonNull(old) && !isNonNull(field)) ||
    (needsInput && !mustBeSent(old)) ||
    (field.immutable && !old.immutable) ||
    OPERATORS[operatorsOf(field)].length < OPERATORS[operatorsOf(old)].length ||
    missing(inputChoicesOf(old), inputChoicesOf(field), (choice) => choice.name).length > 0;
  const show = (value: unknown): string => (value === undefined ? 'unset' : JSON.stringify(value).slice(0, 80));
  const described = changed.map((name) => `${name} was ${show(was[name])}, becomes ${show(is[name])}`);
  const onlyWidens = changed.every((name) => WIDENING.has(name)) && !losesChoices(old, field);
  return [...changes, { ...change('CHANGE_FIELD', path, described.join('; '), breaking), onlyWidens }];
}

/** Whoever reads the field gets the new name, so only `apiName` keeps a rename from breaking clients. */
function renamedValues(path: string, old: Field, field: Field, renaming: ReadonlyMap<string, string>): Change[] {
  if (!renaming.size) return [];
  const names = new Map(field.choices?.map(({ value, name }) => [value, name]));
  return (old.choices ?? []).flatMap(({ value, name }) => {
    const to = renaming.get(value);
    if (to === undefined) return [];
    return [change('CHANGE_FIELD', path, `the value ${quote(value)} becomes ${quote(to)}`, names.get(to) !== name)];
  });
}

function inputChoicesOf({ choices = [], formerChoices = [] }: Field): Choice[] {
  return [...choices, ...formerChoices];
}

function typeOf({ list, type, reference }: Field, renaming: Renaming = String): string {
  return `${list ? 'list of ' : ''}${type.name}${reference ? ` to ${renaming(reference.to)}` : ''}`;
}

const changedSettings = memoize((old: Field) =>
  memoize((field: Field) => {
    const [was, is] = [settingsOf(old), settingsOf(field)];
    return Object.keys({ ...was, ...is }).filter((name) => !isDeepStrictEqual(was[name], is[name]));
  }),
);

function settingsOf(field: Field): Record<string, unknown> {
  const { required, immutable, description, deprecated, label, meta } = field;
  const { fields: _fields, variants: _variants, to: _to, ...options } = field.options;
  return { ...options, required, immutable, description, deprecated, label, meta, default: field.default };
}

function removedFields(holder: string, olds: readonly Slot[], slots: readonly Slot[]): Change[] {
  return slots.flatMap((slot) => {
    const old = olds.find(({ id }) => id === slot.id);
    const path = `${holder}.${slot.name}`;
    if (!old || old.removed) return [];
    if (slot.removed) return [change('REMOVE_FIELD', path, 'removed; its values are kept', true)];
    return removedFields(path, old.members ?? [], slot.members ?? []);
  });
}

function diffIndexes(old: Entity, entity: Entity, pairs: readonly FieldPair[]): Change[] {
  const renamed = (path: FieldPath): FieldPath => pairs.find((pair) => pair.old === leafOf(path))?.path ?? path;
  const nameOf = ({ keys, unique }: Index): string => {
    const names = keys.map(({ path, descending }) => (descending ? '-' : '') + pathName(renamed(path)));
    return `${unique ? 'unique' : 'index'} on ${names.join(', ')}`;
  };
  return [
    ...missing(entity.indexes, old.indexes, nameOf).map((index) => change('ADD_INDEX', entity.name, `${index} added`)),
    ...missing(old.indexes, entity.indexes, nameOf).map((index) =>
      // An upsert may name a unique key.
      change('REMOVE_INDEX', entity.name, `${index} removed`, index.startsWith('unique')),
    ),
  ];
}
