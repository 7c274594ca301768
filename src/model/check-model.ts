import { quote } from '../base/errors.ts';
import { hashInSteps, isDeeperThan } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import { type LimitName, type Limits, limitMessage } from '../base/limits.ts';
import type { Steps } from '../base/steps.ts';
import { didYouMean } from '../base/suggest.ts';
import type { CheckContext } from './check-context.ts';
import { type CheckedEntity, checkEntity } from './check-entity.ts';
import { checkInterfaces } from './check-interfaces.ts';
import { checkRoles, type RuleCheck } from './check-roles.ts';
import { type Fault, ModelError, Place } from './faults.ts';
import { linkInverses } from './link-inverses.ts';
import { entityKeysOf, type Model } from './model.ts';
import { NameRegistry } from './name-registry.ts';
import { BUILT_IN_TYPES } from './names.ts';
import { narrowModel } from './narrow-model.ts';
import {
  type Definition,
  MODEL_OPTIONS,
  type OptionsOf,
  readDefinitions,
  readDefinitionsUpTo,
  readOptions,
} from './options.ts';
import { outlineEntities } from './outline-entities.ts';
import type { Source } from './source.ts';

/** The bases that a model may extend, by name. One that could not be read is its error. */
export type Bases = ReadonlyMap<string, Source | ModelError>;

export interface CheckedModel {
  readonly model: Model;
  /** The bases that it was checked with. */
  readonly bases: ReadonlyMap<string, Source>;
}

interface Layer {
  readonly source: Source;
  readonly options: OptionsOf<typeof MODEL_OPTIONS>;
  readonly place: Place;
}

// Compiling blocks the process, so the whole model is bounded too, at this many times an entity's limit.
const ENTITIES_AT_FULL_SIZE = 12;
// Objects this deep, each in a list, still leave room for a JSON value within MongoDB's 100 levels.
const DEEPEST_SOURCE = 68;

/** Checks a model with its bases, and reports every fault at once. */
export function* checkModel(
  source: Source,
  available: Bases,
  { limits, checkRule, current }: { limits: Limits; checkRule: RuleCheck; current?: Model },
): Steps<CheckedModel> {
  const faults: Fault[] = [];
  const stopIfFaulty = (): void => {
    if (faults.length) throw new ModelError(faults);
  };
  const over = (name: LimitName, what: string): ModelError =>
    new ModelError([{ label: source.label, path: [], message: limitMessage(limits, name, what) }], 'LIMIT_EXCEEDED');

  const bases = new Map<string, Source>();
  const layers = readLayers(source, available, bases, faults);
  yield;

  const typeNames = new NameRegistry('type name', BUILT_IN_TYPES);
  const definitions = layers.map(({ options, place }) =>
    readDefinitionsUpTo(limits.ENTITIES, options.entities, place.at('entities')),
  );
  const tooMany = over('ENTITIES', 'the model has too many entities');
  if (definitions.some((layer) => layer.length > limits.ENTITIES)) throw tooMany;
  const outlines = outlineEntities(definitions, typeNames);
  if (outlines.length > limits.ENTITIES) throw tooMany;
  if (!outlines.length && !faults.length)
    layers.at(-1)?.place.fault('the model has no entities. Add one under "entities".');

  let size = 0;
  const context: CheckContext = {
    limits,
    ownSoFar: ownFieldsIn(current, outlines),
    typeNames,
    entityNames: entityKeysOf(outlines),
    places: new Map(),
    mostSize: ENTITIES_AT_FULL_SIZE * limits.FIELDS,
    grow(more) {
      size += more;
      if (size <= context.mostSize) return;
      throw over('FIELDS', `the model is larger than ${ENTITIES_AT_FULL_SIZE} entities with all the fields allowed`);
    },
  };
  const { interfaces, interfaceKeys } = yield* checkInterfaces(definitionsOf('interfaces', layers), context);
  const checked: CheckedEntity[] = [];
  for (const outline of outlines) checked.push(yield* checkEntity(outline, interfaceKeys, context));
  const entities = linkInverses(checked, context);
  const model: Model = {
    hash: yield* hashInSteps(layers.map((layer) => layer.source.value)),
    size: Math.ceil(size),
    entities,
    entityKeys: entityKeysOf(entities),
    interfaces,
    roles: new Map(),
  };
  const granted = yield* checkRoles(definitionsOf('roles', layers), { model, limits, checkRule });
  stopIfFaulty();
  const roles = new Map<string, Model>();
  for (const [role, grants] of granted) {
    roles.set(role, narrowModel(model, grants, role));
    yield;
  }
  return { model: { ...model, roles }, bases };
}

function* definitionsOf(part: 'interfaces' | 'roles', layers: readonly Layer[]): Generator<Definition> {
  for (const { options, place } of layers) yield* readDefinitions(options[part], place.at(part));
}

function ownFieldsIn(model: Model | undefined, entities: readonly { name: string }[]): CheckContext['ownSoFar'] {
  return new Map(entities.map(({ name }) => [name, model?.entityKeys.get(name)?.ownFields]));
}

/** The source and the chain of bases that it extends, bases first. Adds those to `used`. */
function readLayers(source: Source, available: Bases, used: Map<string, Source>, faults: Fault[]): Layer[] {
  const place = new Place(faults, source);
  const stop = (at: Place, message: string): never => {
    at.fault(message);
    throw new ModelError(faults);
  };
  if (isDeeperThan(source.value, DEEPEST_SOURCE)) stop(place, 'it is nested too deeply. Flatten its objects.');
  const options = readOptions(MODEL_OPTIONS, source.value, place);
  const layer = { source, options, place };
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
