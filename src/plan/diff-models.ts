import { isDeepStrictEqual } from 'node:util';
import { memoize } from '../base/memoize.ts';
import { type Field, type FieldPath, leafOf, pathName } from '../fields/field.ts';
import { searchPathsOf } from '../model/capabilities.ts';
import { ACTIONS, type Entity, entityNamed, entityOf, type Grant, type Index, type Model } from '../model/model.ts';
import { findLive, type Shape, type Slot, type Table } from './layout.ts';
import { type FieldPair, pairFields } from './transition.ts';

export const CHANGE_KINDS = [
  'ADD_ENTITY',
  'RESTORE_ENTITY',
  'RENAME_ENTITY',
  'CHANGE_ENTITY',
  'REMOVE_ENTITY',
  'ADD_FIELD',
  'RESTORE_FIELD',
  'RENAME_FIELD',
  'RETYPE_FIELD',
  'CHANGE_FIELD',
  'REMOVE_FIELD',
  'REMOVE_ALIAS',
  'ADD_INDEX',
  'REMOVE_INDEX',
  'ADD_ROLE',
  'CHANGE_ROLE',
  'REMOVE_ROLE',
] as const;

export interface Change {
  readonly kind: (typeof CHANGE_KINDS)[number];
  readonly path: string;
  /** An operation that is valid now may no longer be, or may get another type back. */
  readonly breaking: boolean;
  readonly description: string;
}

function change(kind: Change['kind'], path: string, description: string, breaking = false): Change {
  return { kind, path, breaking, description };
}

/** What an entity of the earlier version is called in the later one. */
type Renaming = (entity: string) => string;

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
  note(old.description !== entity.description, 'description changed');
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

function missing<T>(from: readonly T[], within: readonly T[], nameOf: (item: T) => string): string[] {
  const names = new Set(within.map(nameOf));
  return from.map(nameOf).filter((name) => !names.has(name));
}

function diffFields(path: string, { path: fields, oldSlot, old }: FieldPair, renaming: Renaming): Change[] {
  const field = leafOf(fields);
  const needsInput = field.required && field.default === undefined;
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
  const changed = old === field ? [] : changedSettings(old)(field);
  if (!changed.length) return changes;
  const [was, is] = [settingsOf(old), settingsOf(field)];
  const breaking =
    (old.required && !field.required) ||
    (needsInput && !(old.required && old.default === undefined)) ||
    (field.immutable && !old.immutable) ||
    missing(old.choices ?? [], field.choices ?? [], (choice) => choice.name).length > 0;
  const show = (value: unknown): string => (value === undefined ? 'unset' : JSON.stringify(value).slice(0, 80));
  const described = changed.map((name) => `${name} was ${show(was[name])}, becomes ${show(is[name])}`);
  return [...changes, change('CHANGE_FIELD', path, described.join('; '), breaking)];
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
  const { required, immutable, description, deprecated } = field;
  const { fields: _fields, variants: _variants, to: _to, ...options } = field.options;
  return { ...options, required, immutable, description, deprecated, default: field.default };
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

function diffRoles(before: Model, after: Model): Change[] {
  return [...new Set([...before.roles.keys(), ...after.roles.keys()])].flatMap((name) => {
    const [old, role] = [before.roles.get(name), after.roles.get(name)];
    const path = `roles.${name}`;
    if (!old) return [change('ADD_ROLE', path, 'added')];
    if (!role) return [change('REMOVE_ROLE', path, 'removed; its keys and tokens stop working', true)];
    const pairs = pairGrants(old, role);
    const losesSome = grantsMore(pairs, after);
    const isChanged = losesSome || grantsMore(pairGrants(role, old), before) || pairs.some(changesRules);
    return isChanged ? [change('CHANGE_ROLE', path, 'its grants changed', losesSome)] : [];
  });
}

interface GrantPair {
  readonly entity: string;
  readonly grant: Grant;
  readonly twin?: Grant;
}

/** Each grant of `role`, beside the same one of `other` if it has that. */
function pairGrants(role: Model, other: Model): GrantPair[] {
  const pairs: GrantPair[] = [];
  for (const { name, grants } of role.entities) {
    const twins = entityNamed(other, name)?.grants;
    for (const action of ACTIONS) {
      const grant = grants[action];
      if (grant) pairs.push({ entity: name, grant, twin: twins?.[action] });
    }
  }
  return pairs;
}

/** Only what `model` has counts: a field that came or went with the model is reported there, and not for each role. */
function grantsMore(pairs: readonly GrantPair[], model: Model): boolean {
  return pairs.some(({ entity, grant, twin }) => {
    const [granted, kept] = [grant.fields.all, twin?.fields.all];
    if (kept && granted.every(({ name }, index) => name === kept[index]?.name)) return false;
    const fields = entityNamed(model, entity)?.fields;
    if (!fields || !kept) return fields !== undefined;
    return missing(granted, kept, ({ name }) => name).some((name) => fields.keys.get(name)?.name === name);
  });
}

function changesRules({ grant, twin }: GrantPair): boolean {
  if (!twin || (grant.where === twin.where && grant.set === twin.set)) return false;
  const rulesOf = ({ where, set = new Map() }: Grant): unknown => [where, [...set].map(([{ name }, to]) => [name, to])];
  return !isDeepStrictEqual(rulesOf(grant), rulesOf(twin));
}
