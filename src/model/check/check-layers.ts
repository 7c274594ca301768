import { type LimitName, type Limits, limitMessage } from '../../base/limits.ts';
import type { Steps } from '../../base/steps.ts';
import { EntityKeys } from '../entity-keys.ts';
import { type Fault, ModelError, Place } from '../faults.ts';
import { hashOfModel } from '../hash-sources.ts';
import { entityNamed, type Model } from '../model.ts';
import { type LayerDefinition, readDefinitions, readDefinitionsUpTo } from '../options.ts';
import type { Layer } from '../read-layers.ts';
import { checkRoles, type RuleCheck } from '../roles/check-roles.ts';
import { narrowModel } from '../roles/narrow-model.ts';
import { checkNewNames, checkNewRequirements, overAllowance } from './check-additions.ts';
import type { CheckContext } from './check-context.ts';
import { type CheckedEntity, checkEntity } from './check-entity.ts';
import { checkInterfaces, type Interfaces } from './check-interfaces.ts';
import { type Authorship, checkNamesOfBases } from './check-prefix.ts';
import { Ledger, type Parts } from './ledger.ts';
import { linkInverses } from './link-inverses.ts';
import { type Outline, outlineEntities } from './outline-entities.ts';
import { readCustomize } from './read-customize.ts';
import { shareEntity, shareList } from './share-entity.ts';

export interface CheckOptions {
  readonly limits: Limits;
  readonly checkRule: RuleCheck;
  /** The model that this one is to follow. */
  readonly current?: Model;
}

/** A check that has passed. That of a tenant who adds nothing is the precedent for all others on the same bases. */
export interface Check {
  readonly layers: readonly Layer[];
  readonly model: Model;
  readonly parts: Parts;
  /** The share of the model's size that is not its precedent's. */
  readonly ownSize: number;
  /** Each spelling by which a reference names its target, with that entity's name. */
  readonly targets: ReadonlyMap<string, string>;
}

interface PlacedLayer extends Layer {
  readonly place: Place;
  readonly isOwn: boolean;
}

// Compiling blocks the process, so the whole model is bounded too, at this many times an entity's limit.
const ENTITIES_AT_FULL_SIZE = 12;

/**
 * Checks a tenant's layer, which is the last, on top of its bases. With a `precedent` it passes only if it would
 * without, and gives an equal model. But it may then refuse a sound one, and its faults are not fit to be shown.
 */
export function* checkLayers(
  given: readonly Layer[],
  faults: Fault[],
  { limits, checkRule, current }: CheckOptions,
  precedent?: Check,
): Steps<Check> {
  const layers = given.map(
    (layer): PlacedLayer => ({ ...layer, place: new Place(faults, layer.source), isOwn: layer === given.at(-1) }),
  );
  const own = layers.at(-1) as PlacedLayer;
  const over = (name: LimitName, what: string): ModelError =>
    new ModelError(
      [{ label: own.source.label, path: [], message: limitMessage(limits, name, what) }],
      'LIMIT_EXCEEDED',
    );
  const mostSize = ENTITIES_AT_FULL_SIZE * limits.FIELDS;
  const ledger = new Ledger((size) => {
    if (size > mostSize)
      throw over('FIELDS', `the model is larger than ${ENTITIES_AT_FULL_SIZE} entities with all the fields allowed`);
  }, precedent?.parts);

  const definitions = layers.map(({ options, place }) =>
    readDefinitionsUpTo(limits.ENTITIES, options.entities, place.at('entities')),
  );
  const tooMany = (): ModelError => over('ENTITIES', 'the model has too many entities');
  if (definitions.some((layer) => layer.length > limits.ENTITIES)) throw tooMany();
  const customize = precedent && !own.options.customize ? precedent.model.customize : readCustomize(layers);
  const prefix = customize?.prefix;
  const outlines = yield* outlineEntities(definitions, ledger, prefix);
  if (outlines.length > limits.ENTITIES) throw tooMany();
  if (!outlines.length && !faults.length) own.place.fault('the model has no entities. Add one under "entities".');

  const base = precedent?.model;
  const entityNames = new EntityKeys(outlines, base?.entityKeys);
  for (const [spelling, name] of precedent?.targets ?? []) {
    if (entityNames.get(spelling)?.name !== name) own.place.fault('a reference of the base means another entity here.');
  }
  const ownSoFar = new Map(outlines.map(({ name }) => [name, current?.entityKeys.get(name)?.ownFields]));
  const context: CheckContext = { limits, prefix, ownSoFar, ledger, entityNames, places: new Map(), mostSize };
  const interfaces = yield* checkInterfaces(definitionsOf('interfaces', layers), context);
  const checked: CheckedEntity[] = [];
  for (const outline of outlines) checked.push(yield* checkEntity(outline, interfaces, context));
  const entities = linkInverses(checked, context, own.place).map((entity) =>
    shareEntity(entity, base && entityNamed(base, entity.name)),
  );
  const roles = new Map<string, Model>();
  const model: Model = {
    hash: yield* hashOfModel(
      layers.slice(0, -1).map(({ source }) => source),
      own.source,
    ),
    size: Math.ceil(ledger.size),
    entities,
    entityKeys: new EntityKeys(entities, entityNames),
    interfaces: shareList([...interfaces.outlines.keys()], base?.interfaces),
    roles,
    customize,
  };
  const by = authorshipOf(outlines, interfaces, context, own.place);
  if (prefix !== undefined && !precedent) checkNamesOfBases(model, prefix, by);
  if (current) checkNewNames(model, current, outlines, by);
  const granted = yield* checkRoles(definitionsOf('roles', layers), { model, base, limits, ledger, checkRule });
  if (faults.length) throw new ModelError(faults);
  for (const [role, grants] of granted) {
    roles.set(role, narrowModel(model, grants, role, base?.roles.get(role)));
    yield;
  }
  if (current) checkNewRequirements(model, current, by);
  if (faults.length) throw new ModelError(faults);
  const excess = current ? overAllowance(model, current, own.source.label) : [];
  if (excess.length) throw new ModelError(excess, 'LIMIT_EXCEEDED');
  const targets = new Map<string, string>();
  for (const { reference, options } of context.places.keys())
    if (reference) targets.set(String(options.to), reference.to);
  return { layers: given, model, parts: ledger.parts, ownSize: ledger.size - ledger.sharedSize, targets };
}

function authorshipOf(
  entities: readonly Outline[],
  interfaces: Interfaces,
  { places }: CheckContext,
  anywhere: Place,
): Authorship {
  const outlines = [...interfaces.outlines.values()];
  const placeOfOwner = (owner: string): Place | undefined =>
    entities.find(({ name }) => name === owner)?.parts.at(-1)?.place ??
    outlines.find(({ name }) => name === owner)?.place;
  return {
    ownInterfaces: outlines.filter(({ isOwn }) => isOwn).map(({ name }) => name),
    placeOf: (owner, field) => (field && places.get(field)) ?? placeOfOwner(owner) ?? anywhere,
  };
}

function* definitionsOf(part: 'interfaces' | 'roles', layers: readonly PlacedLayer[]): Generator<LayerDefinition> {
  for (const [layer, { options, place, isOwn }] of layers.entries()) {
    for (const definition of readDefinitions(options[part], place.at(part)))
      yield { ...definition, key: isOwn ? undefined : `${layer} ${definition.declared}` };
  }
}
