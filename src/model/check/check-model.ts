import type { Steps } from '../../base/steps.ts';
import type { Fault } from '../faults.ts';
import { entityNamed, type Model } from '../model.ts';
import { type Bases, type Layer, readLayers } from '../read-layers.ts';
import type { Source } from '../source.ts';
import { SIZE_OF_AN_ENTITY } from './check-entity.ts';
import { type Check, type CheckOptions, checkLayers } from './check-layers.ts';
import { type Precedents, unlessFaulty } from './precedents.ts';

export interface CheckedModel {
  readonly model: Model;
  /** The bases that it was checked with. */
  readonly bases: ReadonlyMap<string, Source>;
  /** About what it keeps in memory beside what it shares with its bases, once requests have used it. */
  readonly bytes: number;
}

// Measured on the models of the benchmarks. An entity's lookup tables are made for each of its fields.
const BYTES = { model: 500, size: 1_000, entity: 400, field: 60 };

/** Checks a model with its bases, and reports every fault at once. With `precedents`, it shares what its bases define. */
export function* checkModel(
  source: Source,
  available: Bases,
  { precedents, ...options }: CheckOptions & { readonly precedents?: Precedents },
): Steps<CheckedModel> {
  const faults: Fault[] = [];
  const bases = new Map<string, Source>();
  const layers = readLayers(source, available, bases, faults);
  yield;
  const canShare = precedents && bases.size > 0 && !faults.length;
  const precedent = canShare ? yield* precedents.of(layers.slice(0, -1), options.checkRule) : undefined;
  const shared =
    precedent &&
    (yield* unlessFaulty(checkLayers(precedent.layers.with(-1, layers.at(-1) as Layer), [], options, precedent)));
  const check = shared ?? (yield* checkLayers(layers, faults, options));
  return { model: check.model, bases, bytes: bytesOf(check, shared && precedent?.model) };
}

function bytesOf({ model, ownSize }: Check, base: Model | undefined): number {
  const beyond = ({ entities }: Model, twin: Model | undefined): number => {
    const shared = new Set(twin?.entities);
    const own = entities.filter((entity) => !shared.has(entity));
    return own.reduce((sum, { fields }) => sum + BYTES.entity + BYTES.field * fields.all.length, BYTES.model);
  };
  // One that a tenant extends is checked again, and yet keeps the names of its twin.
  const extended = model.entities.filter(({ name, names, fields }) => {
    const twin = base && entityNamed(base, name);
    return twin?.names === names && twin.fields !== fields;
  });
  const size = ownSize - extended.length * SIZE_OF_AN_ENTITY;
  const roles = [...model.roles].map(([name, role]) => beyond(role, base?.roles.get(name)));
  return Math.ceil(roles.reduce((sum, bytes) => sum + bytes, beyond(model, base) + size * BYTES.size));
}
