import { quote } from '../../base/errors.ts';
import type { Issues } from '../../base/issues.ts';
import { asList, isObject } from '../../base/json.ts';
import { KeyTable } from '../../base/keys.ts';
import type { Limits } from '../../base/limits.ts';
import type { Steps } from '../../base/steps.ts';
import { type Field, FieldSet, mustBeSent } from '../../fields/field.ts';
import { Misfit } from '../../fields/field-type.ts';
import { flag } from '../../fields/options.ts';
import { readValue } from '../../fields/read-values.ts';
import type { Ledger, PartKind } from '../check/ledger.ts';
import { checkLiteral, claimPath } from '../claims.ts';
import { atInstant, clockMisfit, isClock, SOME_INSTANT } from '../clock.ts';
import type { Place } from '../faults.ts';
import { ACTIONS, type Action, type Entity, entityNamed, type Grant, type Model } from '../model.ts';
import { type OptionsOf, readDefinitions, readOptions } from '../options.ts';
import { GRANT_OPTIONS } from './grant-options.ts';

export const ACTION_KEYS: KeyTable<Action> = KeyTable.of(ACTIONS);
const GRANTS: PartKind<Entity['grants']> = { name: 'grants' };

/** Reports what is wrong with a row rule. Filters belong to a later phase, which supplies this. */
export type RuleCheck = (model: Model, entity: Entity, where: unknown, limits: Limits, issues: Issues) => void;

interface GrantContext {
  readonly model: Model;
  readonly limits: Limits;
  readonly checkRule: RuleCheck;
}

export interface RoleContext extends GrantContext {
  /** What its bases give by themselves. */
  readonly base?: Model;
  readonly ledger: Ledger;
}

/** What a role says of one entity. `key` names that among all that the bases say, if a base says it. */
export function* grantsOn(
  entity: Entity,
  input: unknown,
  key: string | undefined,
  place: Place,
  context: RoleContext,
): Steps<Entity['grants']> {
  const { base, ledger } = context;
  const isShared = key !== undefined && (!base || entityNamed(base, entity.name)?.fields === entity.fields);
  let isChecked = false;
  const grants = yield* ledger.once(GRANTS, isShared ? `${entity.name} ${key}` : undefined, place, function* () {
    yield;
    isChecked = true;
    return checkGrants(entity, input, place, context);
  });
  // A row rule reads other entities too, and the tenant may have changed those.
  if (!isChecked) for (const grant of Object.values(grants)) checkRules(entity, grant, place, context);
  return grants;
}

function checkRules(
  entity: Entity,
  { where, after }: Pick<Grant, 'where' | 'after'>,
  place: Place,
  { model, limits, checkRule }: GrantContext,
): void {
  if (where !== undefined) place.at('where').check((issues) => checkRule(model, entity, where, limits, issues));
  if (isObject(after)) place.at('after').check((issues) => checkRule(model, entity, after, limits, issues));
  else if (after !== undefined && after !== true)
    place.at('after').fault(`expected a filter or true, got ${quote(after)}.`);
}

export function checkGrants(entity: Entity, input: unknown, place: Place, context: GrantContext): Entity['grants'] {
  const given = place.check((issues) => ACTION_KEYS.match(input ?? {}, [], issues, 'action'));
  const grants: Partial<Record<Action, Grant>> = {};
  for (const action of ACTIONS) {
    const value = given.get(action) ?? false;
    const isGranted = flag.safeParse(value).data;
    if (isGranted === false) continue;
    const at = place.at(action);
    const options: OptionsOf<typeof GRANT_OPTIONS.update> = isGranted
      ? {}
      : readOptions(GRANT_OPTIONS[action], value, at);
    // An option left empty by mistake must never widen a grant.
    for (const { declared, value: option } of isGranted ? [] : readDefinitions(value, at)) {
      if (option === null) at.fault(`the option ${quote(declared)} is empty. Fill it in, or remove it.`, [declared]);
    }
    const { where } = options;
    const after = flag.safeParse(options.after).data ?? options.after;
    checkRules(entity, { where, after }, at, context);
    const set = options.set === undefined ? undefined : checkSet(entity, options.set, at.at('set'), context.limits);
    // A field that the role cannot read is not in its schema at all, unless `fields` asks to write it.
    const usual = grants.read ?? entity.grants.read;
    const usualFields = usual?.fields ?? entity.fields;
    const chosen = without(chooseFields(entity, usualFields, options, at), set);
    const fields = chosen === usualFields.all ? usualFields : new FieldSet(chosen);
    const isUsual = fields === usual?.fields && where === usual.where && after === undefined;
    const listsFields = options.fields !== undefined || usual?.listsFields;
    grants[action] = isUsual ? usual : { where, after, set, fields, listsFields };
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
      if (!isClock(value)) {
        checkLiteral(value, [field.declared], issues);
        readValue(field, value, null, [field.declared], { issues, limits });
      } else if (field.list || field.members || field.parse(atInstant(value, SOME_INSTANT), limits) instanceof Misfit)
        issues.add([field.declared], 'type', clockMisfit(value));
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
