import { quote } from '../base/errors.ts';
import { isDeeperThan } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import { memoize } from '../base/memoize.ts';
import { didYouMean } from '../base/suggest.ts';
import { type Fault, ModelError, Place } from './faults.ts';
import { MODEL_OPTIONS, type OptionsOf, readOptions } from './options.ts';
import type { Source } from './source.ts';

/** The bases that a model may extend, by name. One that could not be read is its error. */
export type Bases = ReadonlyMap<string, Source | ModelError>;

/** A model's own source, or that of one of its bases. */
export interface Layer {
  readonly source: Source;
  readonly options: OptionsOf<typeof MODEL_OPTIONS>;
}

// Objects this deep, each in a list, still leave room for a JSON value within MongoDB's 100 levels.
export const DEEPEST_SOURCE = 68;
const isTooDeep = memoize(({ value }: Source) => isDeeperThan(value, DEEPEST_SOURCE));

/** A tenant that adds nothing to the base. */
export function extending(base: string): Source {
  return { label: `base/${base}`, value: { extends: base } };
}

/** The source and the chain of bases that it extends, bases first. Adds those to `used`. */
export function readLayers(source: Source, available: Bases, used: Map<string, Source>, faults: Fault[]): Layer[] {
  const place = new Place(faults, source);
  const stop = (at: Place, message: string): never => {
    at.fault(message);
    throw new ModelError(faults);
  };
  if (isTooDeep(source)) stop(place, 'it is nested too deeply. Flatten its objects.');
  const options = readOptions(MODEL_OPTIONS, source.value, place);
  const layer = { source, options };
  if (options.extends === undefined) return [layer];
  const name = KeyTable.of([...available.keys()]).get(options.extends) ?? options.extends;
  const base = available.get(name);
  if (base instanceof ModelError) throw base;
  if (used.has(name)) stop(place.at('extends'), `the base ${quote(name)} extends itself. Break the circle.`);
  if (!base) {
    const hint = didYouMean(name, available.keys()) || ` Add base/${name}.yaml to the schema folder.`;
    return stop(place.at('extends'), `unknown base ${quote(name)}.${hint}`);
  }
  used.set(name, base);
  return [...readLayers(base, available, used, faults), layer];
}
