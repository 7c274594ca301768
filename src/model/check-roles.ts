import { quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { asList } from '../base/json.ts';
import { fold, KeyTable } from '../base/keys.ts';
import type { Limits } from '../base/limits.ts';
import type { Steps } from '../base/steps.ts';
import { type Field, FieldSet, mustBeSent } from '../fields/field.ts';
import { flag } from '../fields/options.ts';
import { readValue } from '../fields/read-values.ts';
import { checkLiteral, claimPath } from './claims.ts';
import type { Place } from './faults.ts';
import { GRANT_OPTIONS } from './grant-options.ts';
import type { Ledger, PartKind } from './ledger.ts';
import { ACTIONS, type Action, type Entity, entityNamed, type Grant, type Model } from './model.ts';
import { type LayerDefinition, type OptionsOf, readDefinitions, readOptions } from './options.ts';

export const OWNER = 'owner';
export const ANONYMOUS = 'anonymous';
const MOST_ROLES = 100;
const ACTION_KEYS = KeyTable.of(ACTIONS);
const GRANTS: PartKind<Entity['grants']> = { name: 'grants' };

/** Reports what is wrong with a row rule. Filters belong to a later phase, which supplies this. */
export type RuleCheck = (model: Model, entity: Entity, where: unknown, limits: Limits, issues: Issues) => void;

interface RoleContext {
  readonly model: Model;
  /** What its bases give by themselves. */
  readonly base?: Model;
  readonly limits: Limits;
  readonly ledger: Ledger;
  readonly checkRule: RuleCheck;
}

/** The grants of each role, by entity. What a tenant grants on an entity replaces what its base did. */
export function* checkRoles(
  definitions: Iterable<LayerDefinition>,
  context: RoleContext,
): Steps<Map<string, Map<Entity, Entity['grants']>>> {
  const { base } = context;
  const roles = new Map<string, Map<Entity, Entity['grants']>>();
  for (const { declared, value, place, key } of definitions) {
    checkRoleName(declared, [...roles.keys()], place);
    if (roles.size >= MOST_ROLES && !roles.has(declared)) {
      place.fault(`a model may have at most ${MOST_ROLES} roles. Let one role serve many users, through claims.`);
      break;
    }
    const grants = roles.get(declared) ?? new Map();
    roles.set(declared, grants);
    const given = place.check((issues) => context.model.entityKeys.match(value ?? {}, [], issues));
    for (const [position, [entity, actions]] of given.entries()) {
      const isShared = key !== undefined && (!base || entityNamed(base, entity.name)?.fields === entity.fields);
      const at = place.at(entity.declared);
      grants.set(
        entity,
        yield* grantsOn(entity, actions, isShared ? `${position} ${entity.name} ${key}` : undefined, at, context),
      );
    }
  }
  return roles;
}

function* grantsOn(
  entity: Entity,
  input: unknown,
  key: string | undefined,
  place: Place,
  context: RoleContext,
): Steps<Entity['grants']> {
  let isChecked = false;
  const grants = yield* context.ledger.once(GRANTS, key, place, function* () {
    yield;
    isChecked = true;
    return checkGrants(entity, input, place, context);
  });
  // A row rule reads other entities too, and the tenant may have changed those.
  if (!isChecked) for (const { where } of Object.values(grants)) checkWhere(entity, where, place, context);
  return grants;
}

function checkWhere(entity: Entity, where: unknown, place: Place, { model, limits, checkRule }: RoleContext): void {
  if (where !== undefined) place.at('where').check((issues) => checkRule(model, entity, where, limits, issues));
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

function checkGrants(entity: Entity, input: unknown, place: Place, context: RoleContext): Entity['grants'] {
  const given = place.check((issues) => ACTION_KEYS.match(input ?? {}, [], issues, 'action'));
  const grants: Partial<Record<Action, Grant>> = {};
  for (const action of ACTIONS) {
    const value = given.get(action) ?? false;
    const isGranted = flag.safeParse(value).data;
    if (isGranted === false) continue;
    const at = place.at(action);
    const options: OptionsOf<typeof GRANT_OPTIONS.create> = isGranted
      ? {}
      : readOptions(GRANT_OPTIONS[action], value, at);
    // An option left empty by mistake must never widen a grant.
    for (const { declared, value: option } of isGranted ? [] : readDefinitions(value, at)) {
      if (option === null) at.fault(`the option ${quote(declared)} is empty. Fill it in, or remove it.`, [declared]);
    }
    const { where } = options;
    checkWhere(entity, where, at, context);
    const set = options.set === undefined ? undefined : checkSet(entity, options.set, at.at('set'), context.limits);
    // A field that the role cannot read is not in its schema at all, unless `fields` asks to write it.
    const usual = grants.read ?? entity.grants.read;
    const usualFields = usual?.fields ?? entity.fields;
    const chosen = without(chooseFields(entity, usualFields, options, at), set);
    const fields = chosen === usualFields.all ? usualFields : new FieldSet(chosen);
    grants[action] = fields === usual?.fields && where === usual.where ? usual : { where, set, fields };
  }
  if (grants.create) checkCreatable(entity, grants.create, place.at('create'));
  return grants;
}

function chooseFields(
  entity: Entity,
  usual: FieldSet,
  options: OptionsOf<typeof GRANT_OPTIONS.read>,
  place: Place,
): readonly Field[] {
  const [only, except] = (['fields', 'except'] as const).map((option) => {
    const names = options[option];
    if (names === undefined) return undefined;
    return place.check(
      (issues) => new Set(asList(names).map((name) => entity.fields.keys.find(name, [option], issues))),
    );
  });
  return without(only ? entity.fields.all.filter((field) => only.has(field)) : usual.all, except);
}

function without(fields: readonly Field[], left?: { has(field: Field): boolean }): readonly Field[] {
  return left ? fields.filter((field) => !left.has(field)) : fields;
}

function checkSet(entity: Entity, input: unknown, place: Place, limits: Limits): Map<Field, unknown> {
  return place.check((issues) => {
    const set = entity.fields.keys.match(input, [], issues);
    for (const [field, value] of set) {
      if (claimPath(value)) continue;
      checkLiteral(value, [field.declared], issues);
      readValue(field, value, null, [field.declared], { issues, limits });
    }
    return set;
  });
}

function checkCreatable(entity: Entity, grant: Grant, place: Place): void {
  if (grant.fields.all === entity.fields.all) return;
  for (const field of without(without(entity.fields.all, grant.fields), grant.set)) {
    if (!mustBeSent(field)) continue;
    place.fault(
      `${field.name} is required, but this role cannot write it. Add it to "fields" or "set", or give it a default.`,
    );
  }
}
