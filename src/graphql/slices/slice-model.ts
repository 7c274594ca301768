import type { DocumentNode } from 'graphql';
import { memoize } from '../../base/memoize.ts';
import type { Steps } from '../../base/steps.ts';
import { type Entity, entityKeysOf, entityNamed, type Model } from '../../model/model.ts';
import type { EntityNames } from '../../model/names.ts';
import { hasRivalNames, NESTED_VERBS } from '../../plan/nested-writes.ts';
import { RELATIVE_VERBS } from '../../plan/relative-changes.ts';
import { type CustomField, isRoot } from '../custom/custom-field.ts';
import { findType, type ModelType } from '../custom/model-types.ts';
import { GENERIC_MUTATIONS, hasGenericMutation } from '../schema/generic-mutations.ts';
import { factsOf } from './field-facts.ts';
import { keysIn, mentionsOf } from './mentions.ts';
import { RecentSlices } from './recent-slices.ts';
import { ANY_RECORD, OPTIONAL_PARTS, type Slice, withCustom } from './slice.ts';
import { EntitySlice, type Request, verbsIn } from './slice-entity.ts';

const WRITE_VERBS = [...RELATIVE_VERBS, ...NESTED_VERBS];

const recent = new RecentSlices();

/**
 * The part of a model that an operation names. What it has is as the whole has it, and it has all that the whole would
 * require. So an operation that is valid for it is valid for the whole, and gets the same answer. One that is not
 * must be judged by the whole: only that knows what was meant. Nothing is given where only the whole will do.
 */
export function* sliceModel(
  model: Model,
  document: DocumentNode,
  variables: unknown,
  offered?: readonly CustomField[],
): Steps<Slice | undefined> {
  const mentions = mentionsOf(document);
  if (mentions.needsWhole) return undefined;
  const keys = yield* keysIn(mentions, variables);
  if (keys.size) return yield* cut(model, { keys, ...mentions }, offered);
  const known = recent.get(document, offered ?? model);
  if (known) return known;
  const slice = yield* cut(model, { keys, ...mentions }, offered);
  return slice && recent.keep(document, offered ?? model, slice);
}

function* cut(model: Model, asked: Request, offered: readonly CustomField[] = []): Steps<Slice | undefined> {
  const custom = offered.filter(({ on, name }) => (isRoot(on) ? asked.roots : asked.names).has(name));
  const needed = custom.flatMap(({ needs }) => needs.flatMap(({ name }) => findType(model, name) ?? []));
  const enums = needed.flatMap(({ path }) => path?.[0]?.name ?? []);
  const request = enums.length ? { ...asked, names: new Set([...asked.names, ...enums]) } : asked;
  const slices = new Map<Entity, EntitySlice>();
  const writes = GENERIC_MUTATIONS.filter((name) => request.roots.has(name));
  if (!writes.every((name) => hasGenericMutation(model, name))) return undefined;
  // What the generic fields give may be of any entity.
  const mayBeGiven = ({ grants }: Entity): boolean =>
    writes.length > 0 || Boolean(grants.read && request.roots.has('_records'));
  for (const entity of model.entities) {
    const roots = rootsOf(entity, request.roots);
    for (const type of needed) if (type.entity === entity) roots.push(rootFor(type));
    if (roots.length || mayBeGiven(entity)) slices.set(entity, new EntitySlice(entity, roots, request));
  }
  const parts = new Set([...request.roots, ...OPTIONAL_PARTS.filter((part) => request.names.has(part))]);
  if (writes.length || request.roots.has('_records') || request.types.has(ANY_RECORD)) parts.add(ANY_RECORD);
  for (const verb of verbsIn(request, WRITE_VERBS)) parts.add(verb);
  if (verbsIn(request, NESTED_VERBS).length && hasRivalNames(model)) return undefined;
  let key = [...parts].join();
  let size = 0;
  for (const slice of slices.values()) {
    for (const name of slice.neighbours) {
      const next = entityNamed(model, name);
      if (next?.grants.read && !slices.has(next)) slices.set(next, new EntitySlice(next, [], request));
    }
    key += ` ${slice.key}`;
    size += 1;
    for (const field of slice.fields) size += factsOf(field).size;
    yield;
  }
  return withCustom({ key, size, parts, model: () => toModel(key, size, [...slices.values()]) }, custom);
}

/** A custom field that takes `DealCreateInput` needs of the entity what `createDeal` does. */
function rootFor({ kind }: ModelType): string {
  return `${kind}=`;
}

const rootNamesOf = memoize(({ queries, mutations, subscriptions }: EntityNames) =>
  [queries, mutations, subscriptions].flatMap((kinds) => Object.entries(kinds)),
);

/** Those of the entity's root fields that are `wanted`, under its name or an earlier one. */
function rootsOf({ names, aliases }: Entity, wanted: ReadonlySet<string>): string[] {
  const roots: string[] = [];
  for (const each of [names, ...aliases]) {
    for (const [kind, name] of rootNamesOf(each)) if (wanted.has(name)) roots.push(`${kind}=${name}`);
  }
  return roots;
}

function toModel(hash: string, size: number, slices: readonly EntitySlice[]): Model {
  const entities = slices.map((slice) => slice.toEntity());
  return { hash, size, entities, entityKeys: entityKeysOf(entities), interfaces: [], roles: new Map() };
}
