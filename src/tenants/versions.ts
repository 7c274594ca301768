import { LRUCache } from 'lru-cache';
import { ApiError } from '../base/errors.ts';
import { hashOf } from '../base/json.ts';
import { jsonPieces } from '../base/json-pieces.ts';
import { KeyTable } from '../base/keys.ts';
import { LIMIT_NAMES, resolveLimits } from '../base/limits.ts';
import { parseJsonInSteps } from '../base/parse-json.ts';
import { finishInSlices } from '../base/steps.ts';
import { giveWay, inSlices } from '../base/time-slice.ts';
import type { CheckedModel } from '../model/check-model.ts';
import { ModelError } from '../model/faults.ts';
import type { Model } from '../model/model.ts';
import { parseSourceAside, type Source } from '../model/source.ts';
import { acceptModel } from '../plan/accept-model.ts';
import { EMPTY_LAYOUT, type Layout, type Shape } from '../plan/layout.ts';
import type { Provenance, VersionEntry } from '../store/catalog/entries.ts';

// A stored model must open even after a limit has been lowered.
const NO_LIMITS = resolveLimits(Object.fromEntries(LIMIT_NAMES.map((name) => [name, 0])));
/** In the units of `Model.size`, of about 2 KB each. */
export const CACHED_MODEL_SIZE = 30_000;

/** Even the smallest model costs something, and even the largest must fit. */
export function cachedSizeOf({ size }: Model): number {
  return Math.min(size + 20, CACHED_MODEL_SIZE);
}

const NO_MODEL: Model = {
  hash: '',
  size: 1,
  entities: [],
  entityKeys: KeyTable.of([]),
  interfaces: [],
  roles: new Map(),
};

export interface Sources {
  readonly source: Source;
  readonly bases: ReadonlyMap<string, Source>;
}

/** A model as the admin API takes it: a JSON value, or YAML text. A value is taken as the catalog will give it back. */
export async function toSource(model: unknown, label = 'model'): Promise<Source> {
  if (typeof model === 'string') return parseSourceAside(model, label);
  await giveWay();
  let text = '';
  await inSlices(jsonPieces(model), (piece) => {
    text += piece;
  });
  return { label, value: await finishInSlices(parseJsonInSteps(text)) };
}

export function sourcesOf({ source, version }: VersionEntry): Sources {
  const { model, bases } = JSON.parse(source) as { model: unknown; bases: [string, unknown][] };
  return {
    source: { label: `version ${version}`, value: model },
    bases: new Map(bases.map(([name, value]) => [name, { label: `base ${name}`, value }])),
  };
}

function modelOf(entry: VersionEntry): Model {
  const { source, bases } = sourcesOf(entry);
  try {
    return acceptModel(source, bases, NO_LIMITS).model;
  } catch (error) {
    if (!(error instanceof ModelError)) throw error;
    // It passed when it was stored, so the fault is not this caller's, who may have no right to see the model either.
    throw new ApiError('UNAVAILABLE', "The tenant's model needs a later tenantql than this one. Upgrade tenantql.");
  }
}

export function layoutOf(entry: VersionEntry): Layout {
  return JSON.parse(entry.layout) as Layout;
}

export function hashOfBases(bases: Iterable<Source | undefined>): string {
  return hashOf([...bases].map((base) => base?.value));
}

export function toEntry(
  source: Source,
  { model, bases }: CheckedModel,
  layout: Layout,
  version: number,
  provenance: Provenance,
): VersionEntry {
  return {
    version,
    hash: model.hash,
    source: JSON.stringify({ model: source.value, bases: [...bases].map(([name, base]) => [name, base.value]) }),
    layout: JSON.stringify(layout),
    bases: [...bases.keys()],
    appliedAt: new Date(),
    ...provenance,
  };
}

/** Opens stored versions. Tenants with equal models share one checked model, and each has its own layout. */
export class Shapes {
  readonly #models = new LRUCache<string, Model>({
    maxSize: CACHED_MODEL_SIZE,
    sizeCalculation: cachedSizeOf,
  });

  /** No version is a tenant with nothing in it. */
  open(entry: VersionEntry | undefined): Shape {
    if (!entry) return { model: NO_MODEL, layout: EMPTY_LAYOUT };
    return { model: this.#models.get(entry.hash) ?? this.keep(modelOf(entry)), layout: layoutOf(entry) };
  }

  keep(model: Model): Model {
    this.#models.set(model.hash, model);
    return model;
  }
}
