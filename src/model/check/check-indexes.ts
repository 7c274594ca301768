import { quote } from '../../base/errors.ts';
import type { Issues } from '../../base/issues.ts';
import type { Steps } from '../../base/steps.ts';
import { type Field, type FieldPath, FieldSet, leafOf, pathName } from '../../fields/field.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import type { Place } from '../faults.ts';
import type { Index } from '../model.ts';
import { INDEX_OPTIONS, readOptions } from '../options.ts';
import type { CheckContext } from './check-context.ts';

// MongoDB allows 64 on a collection, and the id has one.
const MOST_INDEXES = 63;

interface IndexDefinitions {
  readonly value: unknown;
  readonly place: Place;
}

/** Every index that an entity asks for, through its fields or in `indexes:`, each once. */
export function* checkIndexes(
  fields: FieldSet,
  definitions: readonly IndexDefinitions[],
  place: Place,
  context: CheckContext,
): Steps<Index[]> {
  const indexes = new Map<string, Index>();
  const add = (index: Index, at: Place): void => {
    const fault = faultOf(index);
    const id = index.keys.map(({ path, descending }) => `${pathName(path)} ${descending}`).join();
    if (fault) at.fault(fault);
    else if (!indexes.get(id)?.unique) indexes.set(id, index);
  };
  const paths = fields.paths();
  for (const path of paths) {
    const leaf = leafOf(path);
    if (!leaf.unique && !leaf.index && !leaf.reference) continue;
    add({ keys: [{ path, descending: false }], unique: leaf.unique }, context.places.get(leaf) ?? place);
  }
  const indexable = new FieldSet([...fields.all, ...SYSTEM_FIELDS]);
  for (const { value, place } of definitions) {
    if (!Array.isArray(value)) place.fault(`expected a list such as [{ fields: [a, -b] }], got ${quote(value)}.`);
    for (const [position, item] of Array.isArray(value) ? value.entries() : []) {
      readIndex(item, indexable, place.at(position), add);
      yield;
    }
  }
  const all = [...indexes.values()];
  const count = all.length + all.filter((index) => index.unique).length + paths.filter((p) => leafOf(p).search).length;
  if (count > MOST_INDEXES) {
    const how = 'Each ref, index and search field takes one, and each unique rule two';
    place.fault(`it needs ${count} indexes, and MongoDB allows ${MOST_INDEXES}. ${how}. Remove some.`);
  }
  return all;
}

function readIndex(input: unknown, fields: FieldSet, place: Place, add: (index: Index, at: Place) => void): void {
  const before = place.faultCount;
  const options = readOptions(INDEX_OPTIONS, input, place);
  const keys = (options.fields ?? []).map((written, position) => ({
    path: place.check((issues) => findPath(fields, written.replace(/^-/, ''), position, issues)),
    descending: written.startsWith('-'),
  }));
  if (place.faultCount === before) add({ keys, unique: options.unique ?? false }, place);
}

/** A name may itself hold a dot, so the whole of it is tried before it is split. */
function findPath(fields: FieldSet, name: string, position: number, issues: Issues): FieldPath {
  const [head = '', ...rest] = name.split('.');
  const parent: Field | undefined = fields.keys.get(head);
  if (rest.length && parent?.members && fields.keys.get(name)?.declared !== name) {
    return [parent, ...findPath(parent.members, rest.join('.'), position, issues)];
  }
  const field = fields.keys.find(name, ['fields', position], issues);
  return field ? [field] : [];
}

function faultOf({ keys, unique }: Index): string | undefined {
  const paths = keys.map(({ path }) => path);
  const names = paths.map(pathName);
  const unsortable = paths.find((path) => !leafOf(path).type.compare);
  if (unsortable) return `${pathName(unsortable)} is not a single value, so it cannot be indexed. Index its members.`;
  if (new Set(names).size < names.length) return 'it names one field twice. Keep one.';
  if (names.includes('id')) return 'every index ends in id already. Leave it out.';
  if (paths.filter((path) => path.some((field) => field.list)).length > 1) {
    return 'one index cannot hold two lists. Make an index for each.';
  }
  if (unique && paths.some((path) => path.slice(0, -1).some((field) => field.list))) {
    return 'a member of a list of objects cannot be unique. Make the objects an entity of their own.';
  }
  return undefined;
}
