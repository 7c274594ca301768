import { type Path, quote } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import { fold, KeyTable } from '../base/keys.ts';
import { limitExceeded } from '../base/limits.ts';
import { memoize } from '../base/memoize.ts';
import { type Field, type FieldSet, leafOf } from '../fields/field.ts';
import { type Reading, readValue } from '../fields/read-values.ts';
import { ID } from '../fields/system-fields.ts';
import { type Entity, entityNamed, type Inverse, isOwnPath, type Model } from '../model/model.ts';
import { type NestedNames, nestedNames } from '../model/names.ts';
import { RELATIVE_VERBS, type Relative } from './relative-changes.ts';

/** In the order in which they are done, so that a child may take a unique value that another gives up. */
export const NESTED_VERBS = ['delete', 'update', 'create'] as const;
export type NestedVerb = (typeof NESTED_VERBS)[number];

/** A write to one child, whose input is still unchecked. */
export interface ChildWrite {
  readonly at: Path;
  /** Absent for a create. */
  readonly id?: string;
  readonly input?: unknown;
  readonly relative?: Relative;
  readonly ifVersion?: number;
}

/** What an input asks of the records of one inverse. */
export type Children = Readonly<Record<NestedVerb, readonly ChildWrite[]>>;

const VERB_KEYS = KeyTable.of(NESTED_VERBS);
const UPDATE_KEYS = KeyTable.of(['id', 'input', 'ifVersion', ...RELATIVE_VERBS]);

/** A reference inside an object has no one place where a new child would hold it. */
function nestingInverses(entity: Entity): Inverse[] {
  return entity.inverses.filter((inverse) => inverse.path.length === 1 && !isShadowed(entity, inverse));
}

/** In an input, its name is a spelling of a field's. An `apiName` can bring that about. */
function isShadowed({ fields, grants }: Entity, { name }: Inverse): boolean {
  return (
    fold(name) === ID.name || [fields, grants.create?.fields, grants.update?.fields].some((set) => set?.keys.get(name))
  );
}

const inverseKeysOf = memoize((entity: Entity) => new KeyTable(nestingInverses(entity), ({ name }) => [name]));

/** The keys of an input that name inverses. One that any of `fields` answers to is that field's. */
export function nestedKeysIn(entity: Entity, fields: FieldSet, input: unknown): string[] {
  if (!entity.inverses.length || !isObject(input)) return [];
  return Object.keys(input).filter(
    (key) => typeof input[key] === 'object' && !fields.keys.get(key) && inverseKeysOf(entity).get(key),
  );
}

/** `input` has only keys that `nestedKeysIn` gave. */
export function matchNested(entity: Entity, input: unknown, at: Path, reading: Reading): Map<Inverse, Children> {
  const nested = new Map<Inverse, Children>();
  for (const [inverse, given] of inverseKeysOf(entity).match(input, at, reading.issues)) {
    if (given !== null) nested.set(inverse, matchChildren(given, [...at, inverse.name], reading));
  }
  return nested;
}

function matchChildren(given: unknown, at: Path, reading: Reading): Children {
  const { issues, limits } = reading;
  const lists = VERB_KEYS.match(given, at, issues, 'action');
  const each = (verb: NestedVerb, read: (item: unknown, at: Path) => ChildWrite): ChildWrite[] => {
    const items = lists.get(verb) ?? [];
    if (!Array.isArray(items)) {
      issues.add([...at, verb], 'list', `expected a list, got ${quote(items)}.`);
      return [];
    }
    if (items.length > limits.BATCH)
      throw limitExceeded(limits, 'BATCH', `A nested ${verb} of ${items.length} records is too large`);
    return items.map((item, index) => read(item, [...at, verb, index]));
  };
  return {
    create: each('create', (input, path) => ({ at: path, input })),
    update: each('update', (item, path) => matchUpdate(item, path, reading)),
    delete: each('delete', (id, path) => ({ at: path, id: String(readValue(ID, id, null, path, reading)) })),
  };
}

function matchUpdate(item: unknown, at: Path, reading: Reading): ChildWrite {
  const { id, input, ifVersion, ...relative } = Object.fromEntries(UPDATE_KEYS.match(item, at, reading.issues, 'key'));
  if (!Number.isSafeInteger(ifVersion ?? 0))
    reading.issues.add([...at, 'ifVersion'], 'type', `expected a whole number, got ${quote(ifVersion)}.`);
  return {
    at,
    id: isObject(item) ? String(readValue(ID, id, null, [...at, ID.name], reading)) : undefined,
    input: input ?? {},
    relative,
    ifVersion: typeof ifVersion === 'number' ? ifVersion : undefined,
  };
}

/** An inverse that takes nested writes, as an API describes it. */
export interface Nesting {
  readonly inverse: Inverse;
  readonly source: Entity;
  readonly names: NestedNames;
  /** Those that the role has. */
  readonly verbs: readonly NestedVerb[];
}

/** What the input of a new child has of `fields`. The parent fills in the reference, though a list may name others too. */
export function fieldsOfChild(fields: readonly Field[], { path }: Inverse): Field[] {
  return fields.flatMap((field) => {
    if (field.name !== leafOf(path).name) return field;
    return field.list ? { ...field, required: false, minItems: undefined } : [];
  });
}

export function nestingsOf(model: Model, entity: Entity): Nesting[] {
  return nestingInverses(entity).flatMap((inverse) => {
    const source = entityNamed(model, inverse.source);
    if (!source) return [];
    const isChangeable = source.grants.update?.fields.all.some(({ immutable }) => !immutable);
    const verbs = NESTED_VERBS.filter((verb) => (verb === 'update' ? isChangeable : source.grants[verb])).reverse();
    return { inverse, source, verbs, names: nestedNames(entity.name, inverse.name, namesakesIn(model).get(inverse)) };
  });
}

/**
 * `Order.lineItems` and `OrderLine.items` would give their inputs one name. This numbers each but the first from 2,
 * and a base's come before a tenant's.
 */
const namesakesIn: (model: Model) => ReadonlyMap<Inverse, number> = memoize((model) => {
  const all = model.entities.flatMap((entity) =>
    nestingInverses(entity).map((inverse) => {
      const source = entityNamed(model, inverse.source);
      const isOwn = source !== undefined && isOwnPath(source, inverse.path);
      return { inverse, isOwn, name: nestedNames(entity.name, inverse.name).input };
    }),
  );
  const counts = new Map<string, number>();
  const numbers = new Map<Inverse, number>();
  for (const { inverse, name } of all.sort((a, b) => Number(a.isOwn) - Number(b.isOwn))) {
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    if (count > 1) numbers.set(inverse, count);
  }
  return numbers;
});

/** Whether some of its nested inputs have their names, or lack them, because of what else it has. */
export const hasRivalNames: (model: Model) => boolean = memoize(
  (model) =>
    namesakesIn(model).size > 0 ||
    model.entities.some((entity) => entity.inverses.some((inverse) => isShadowed(entity, inverse))),
);
