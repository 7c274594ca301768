import { type DocumentNode, type FieldNode, type GraphQLResolveInfo, Kind } from 'graphql';
import { memoize } from '../../base/memoize.ts';
import type { Selected } from '../../plan/plan-fields.ts';

type Fragments = GraphQLResolveInfo['fragments'];

export const fragmentsOf: (document: DocumentNode) => Fragments = memoize((document) => {
  const fragments: Fragments = Object.create(null);
  for (const node of document.definitions)
    if (node.kind === Kind.FRAGMENT_DEFINITION) fragments[node.name.value] = node;
  return fragments;
});

/** The fields directly inside `nodes`, through fragments, whether or not a directive skips them. */
export function fieldsIn(
  nodes: readonly Pick<FieldNode, 'selectionSet'>[],
  fragments: Fragments,
  name?: string,
): FieldNode[] {
  const fields: FieldNode[] = [];
  // A set is visited once, however often its fragment is spread.
  const pending = new Set(nodes.map((node) => node.selectionSet));
  for (const set of pending) {
    for (const node of set?.selections ?? []) {
      if (node.kind === Kind.INLINE_FRAGMENT) pending.add(node.selectionSet);
      else if (node.kind === Kind.FRAGMENT_SPREAD) pending.add(fragments[node.name.value]?.selectionSet);
      else if (name === undefined || node.name.value === name) fields.push(node);
    }
  }
  return fields;
}

export function namesIn(nodes: readonly FieldNode[], fragments: Fragments): string[] {
  return [...new Set(fieldsIn(nodes, fragments).map(({ name }) => name.value))];
}

const needingWholeRecord = new WeakSet<FieldNode>();

/** For a field whose resolver may read any other of its record. */
export function needsWholeRecord(node: FieldNode): void {
  needingWholeRecord.add(node);
}

function selectedIn(nodes: readonly FieldNode[], fragments: Fragments): Selected {
  const byName = new Map<string, FieldNode[]>();
  for (const node of fieldsIn(nodes, fragments)) {
    const alike = byName.get(node.name.value) ?? [];
    byName.set(node.name.value, alike);
    alike.push(node);
    if (needingWholeRecord.has(node)) byName.set('_values', []);
  }
  return [...byName].map(([name, alike]) => {
    let inner: Selected | undefined;
    if (!alike.some(({ selectionSet }) => selectionSet)) return name;
    return { name, inner: () => (inner ??= selectedIn(alike, fragments)) };
  });
}

/** Gives one list for one place in a document, so that the list can stand for the place. */
function oncePerPlace(find: (nodes: readonly FieldNode[], fragments: Fragments) => Selected) {
  const found = new WeakMap<object, Selected>();
  return ({ fieldNodes, fragments }: GraphQLResolveInfo): Selected => {
    const place = (fieldNodes.length === 1 && fieldNodes[0]) || fieldNodes;
    const names = found.get(place) ?? find(fieldNodes, fragments);
    found.set(place, names);
    return names;
  };
}

/** What a query asks of the record that a field gives. */
export const selectedOfRecord = oncePerPlace(selectedIn);

/** What a query asks of the records of a connection. */
export const selectedOfPage = oncePerPlace((nodes, fragments) => {
  const inEdges = fieldsIn(fieldsIn(nodes, fragments, 'edges'), fragments, 'node');
  return selectedIn([...fieldsIn(nodes, fragments, 'nodes'), ...inEdges], fragments);
});
