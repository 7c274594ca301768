import { quote } from '../../base/errors.ts';
import { fold } from '../../base/keys.ts';
import type { Steps } from '../../base/steps.ts';
import type { Place } from '../faults.ts';
import type { Action, Entity } from '../model.ts';
import type { LayerDefinition } from '../options.ts';
import { grantsOn, type RoleContext } from './check-grants.ts';
import { CUSTOMIZE, EXTENDS, readRole, WILDCARD } from './read-role.ts';

export type { RuleCheck } from './check-grants.ts';

export const OWNER = 'owner';
export const ANONYMOUS = 'anonymous';
const MOST_ROLES = 100;

type Granted = Map<Entity, Entity['grants']>;

/** A role with all that it inherits. */
export interface CheckedRole {
  readonly granted: ReadonlyMap<Entity, Entity['grants']>;
  readonly parent?: string;
  readonly wildcard?: readonly Action[];
  readonly mayCustomize?: boolean;
}

/** What the layers say of one role. For each key, the last has its way. */
interface StatedRole {
  /** The first that has it. */
  readonly layer: number;
  readonly listed: Granted;
  parent?: { readonly name: string; readonly layer: number; readonly place: Place };
  wildcard?: Wildcard;
  mayCustomize?: boolean;
}

interface Wildcard {
  readonly actions: readonly Action[];
  readonly key?: string;
  readonly place: Place;
  /** Every role that inherits it gets the same grants, which tenants can then share. */
  readonly made: Granted;
}

export function* checkRoles(
  definitions: Iterable<LayerDefinition>,
  context: RoleContext,
): Steps<Map<string, CheckedRole>> {
  const stated = new Map<string, StatedRole>();
  for (const definition of definitions) {
    const { declared, place } = definition;
    checkRoleName(declared, [...stated.keys()], place);
    if (stated.size >= MOST_ROLES && !stated.has(declared)) {
      place.fault(`a model may have at most ${MOST_ROLES} roles. Let one role serve many users, through claims.`);
      break;
    }
    const role = stated.get(declared) ?? { layer: layerOf(definition), listed: new Map() };
    stated.set(declared, role);
    yield* addLayer(role, definition, context);
  }
  const roles = new Map<string, CheckedRole>();
  for (const name of stated.keys()) roles.set(name, yield* inherit(name, lineageOf(name, stated), context));
  return roles;
}

/** A base's key begins with the number of its layer. The tenant's layer is the last. */
function layerOf({ key }: LayerDefinition): number {
  return key === undefined ? Number.POSITIVE_INFINITY : Number.parseInt(key, 10);
}

function* addLayer(role: StatedRole, definition: LayerDefinition, context: RoleContext): Steps<void> {
  const { declared, place, key } = definition;
  const { listed, displaced, parent, wildcard, mayCustomize } = readRole(definition, context.model);
  for (const [position, [entity, actions]] of listed.entries()) {
    const at = place.at(entity.declared);
    role.listed.set(entity, yield* grantsOn(entity, actions, key && `${position} ${key}`, at, context));
  }
  for (const entity of displaced) if (!role.listed.has(entity)) role.listed.set(entity, {});
  if (parent !== undefined) role.parent = { name: parent, layer: layerOf(definition), place: place.at(EXTENDS) };
  if (wildcard) role.wildcard = { actions: wildcard, key, place: place.at(WILDCARD), made: new Map() };
  if (mayCustomize && declared === ANONYMOUS)
    place.at(CUSTOMIZE).fault('a caller with no credential cannot change the model. Give this to another role.');
  role.mayCustomize = mayCustomize ?? role.mayCustomize;
}

/** The role, its parent, and so on. Only a fault of the role's own `_extends` is reported. */
function lineageOf(name: string, stated: ReadonlyMap<string, StatedRole>): StatedRole[] {
  const lineage = new Map<string, StatedRole>();
  let next: string | undefined = name;
  while (next !== undefined && !lineage.has(next)) {
    const role = stated.get(next);
    if (!role) break;
    lineage.set(next, role);
    next = role.parent?.name;
  }
  const parent = stated.get(name)?.parent;
  if (parent) {
    const known = [...stated].filter(([, { layer }]) => layer <= parent.layer).map(([each]) => each);
    if (!known.includes(parent.name))
      parent.place.check((issues) => issues.unknown([name], 'role', parent.name, known));
    else if (next === name)
      parent.place.fault(`these roles extend each other in a circle: ${[...lineage.keys(), name].join(', ')}.`);
  }
  return [...lineage.values()];
}

/** What a role says of an entity replaces what its parent says, as a tenant's word replaces its base's. */
function* inherit(name: string, lineage: readonly StatedRole[], context: RoleContext): Steps<CheckedRole> {
  const granted: Granted = new Map(lineage.toReversed().flatMap(({ listed }) => [...listed]));
  const wildcard = lineage.find((role) => role.wildcard)?.wildcard;
  if (wildcard) {
    const { actions, key, place, made } = wildcard;
    const input = Object.fromEntries(actions.map((action) => [action, true]));
    for (const entity of context.model.entities.filter((each) => !granted.has(each))) {
      const grants = made.get(entity) ?? (yield* grantsOn(entity, input, key && `${WILDCARD} ${key}`, place, context));
      made.set(entity, grants);
      granted.set(entity, grants);
    }
  }
  const mayCustomize = name !== ANONYMOUS && lineage.find((role) => role.mayCustomize !== undefined)?.mayCustomize;
  return { granted, parent: lineage[0]?.parent?.name, wildcard: wildcard?.actions, mayCustomize };
}

/** A credential names its role exactly, so a second spelling would quietly be a role of its own. */
function checkRoleName(name: string, earlier: readonly string[], place: Place): void {
  const folded = fold(name);
  const twin = earlier.find((other) => other !== name && fold(other) === folded);
  if (folded === OWNER) place.fault('the owner may do everything already. Give this role another name.');
  else if (folded === ANONYMOUS && name !== ANONYMOUS) place.fault(`this role must be spelled "${ANONYMOUS}".`);
  else if (twin !== undefined)
    place.fault(`${quote(name)} and ${quote(twin)} are two spellings of one role. Keep one.`);
}
