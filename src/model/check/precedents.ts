import { LRUCache } from 'lru-cache';
import type { Limits } from '../../base/limits.ts';
import type { Steps } from '../../base/steps.ts';
import { ModelError } from '../faults.ts';
import { hashOfBases } from '../hash-sources.ts';
import type { Layer } from '../read-layers.ts';
import type { RuleCheck } from '../roles/check-roles.ts';
import { type Check, checkLayers } from './check-layers.ts';

/** In the units of `Model.size`, of about 2 KB each. */
const CACHED_SIZE = 15_000;
const LEAST_SIZE = 20;
const NOTHING_ADDED: Layer = { source: { label: 'model', value: {} }, options: {} };

/** One replica's checks of bases, which the models that extend them share. */
export class Precedents {
  readonly #limits: Limits;
  readonly #checks = new LRUCache<string, { readonly check?: Check }>({
    maxSize: CACHED_SIZE,
    sizeCalculation: ({ check }) => Math.min(LEAST_SIZE + (check?.model.size ?? 0), CACHED_SIZE),
  });

  /** They serve any check whose limits are no lower. */
  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** There is none for bases that do not pass by themselves, as when one refers to what each tenant must define. */
  *of(bases: readonly Layer[], checkRule: RuleCheck): Steps<Check | undefined> {
    const key = hashOfBases(bases.map(({ source }) => source));
    const known = this.#checks.get(key);
    if (known) return known.check;
    const check = yield* unlessFaulty(checkLayers([...bases, NOTHING_ADDED], [], { limits: this.#limits, checkRule }));
    this.#checks.set(key, { check });
    return check;
  }
}

export function* unlessFaulty<T>(checking: Steps<T>): Steps<T | undefined> {
  try {
    return yield* checking;
  } catch (error) {
    if (error instanceof ModelError) return undefined;
    throw error;
  }
}
