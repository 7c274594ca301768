import { quote } from '../../base/errors.ts';
import { entriesOf, isObject } from '../../base/json.ts';
import { flag } from '../../fields/options.ts';
import type { Place } from '../faults.ts';
import { ACTIONS, type Action, type Entity, entityKeysOf, type Model } from '../model.ts';
import { type LayerDefinition, readOptions } from '../options.ts';
import { ACTION_KEYS } from './check-grants.ts';
import { ROLE_OPTIONS } from './grant-options.ts';

export const EXTENDS = '_extends';
export const CUSTOMIZE = '_customize';
export const WILDCARD = '*';

/** What one layer says of a role. Its grants are still unchecked. */
export interface RoleText {
  readonly listed: readonly (readonly [Entity, unknown])[];
  /** The bases' entities whose keys here a tenant's entity has taken. They count as listed, or they would inherit. */
  readonly displaced: readonly Entity[];
  readonly parent?: string;
  readonly wildcard?: readonly Action[];
  readonly mayCustomize?: boolean;
}

export function readRole({ value, place, key: inBase }: LayerDefinition, model: Model): RoleText {
  const entries = entriesOf(value);
  const reserved = new Map(entries.filter(([key, given]) => isReserved(key, given, model, inBase !== undefined)));
  const rest = reserved.size ? Object.fromEntries(entries.filter(([key]) => !reserved.has(key))) : (value ?? {});
  const listed = place.check((issues) => model.entityKeys.match(rest, [], issues));
  const options = [...reserved].filter(([key]) => key !== WILDCARD);
  for (const [key, given] of options)
    if (given === null) place.fault(`the option ${quote(key)} is empty. Fill it in, or remove it.`, [key]);
  const { _extends, _customize } = options.length ? readOptions(ROLE_OPTIONS, Object.fromEntries(options), place) : {};
  const isDisplacing = inBase !== undefined && listed.some(([entity]) => entity.isOwn);
  const ofBases = isDisplacing ? entityKeysOf(model.entities.filter((entity) => !entity.isOwn)) : undefined;
  return {
    listed,
    displaced: ofBases ? Object.keys(rest).flatMap((key) => ofBases.get(key) ?? []) : [],
    parent: _extends,
    wildcard: reserved.has(WILDCARD) ? readWildcard(reserved.get(WILDCARD), place.at(WILDCARD)) : undefined,
    mayCustomize: _customize,
  };
}

/**
 * An entity may answer to one of the three keys, as `Extends` does. It has the key only if the value could be its
 * grants. A base's `'*'` that is a sound wildcard was not meant for an entity of the tenant's.
 */
function isReserved(key: string, value: unknown, model: Model, isInBase: boolean): boolean {
  if (key !== EXTENDS && key !== CUSTOMIZE && key !== WILDCARD) return false;
  const entity = model.entityKeys.get(key);
  if (!entity || (value !== null && !isObject(value))) return true;
  return key === WILDCARD && isInBase && entity.isOwn && Object.values(value ?? {}).every(isFlag);
}

function isFlag(value: unknown): boolean {
  return flag.safeParse(value ?? false).success;
}

/** It takes no option, since one that names a field would not fit the next entity that a tenant adds. */
function readWildcard(input: unknown, place: Place): Action[] {
  const given = place.check((issues) => ACTION_KEYS.match(input ?? {}, [], issues, 'action'));
  for (const [action, value] of given)
    if (!isFlag(value)) place.at(action).fault('expected true or false. To give an entity a rule, list it by name.');
  return ACTIONS.filter((action) => flag.safeParse(given.get(action)).data);
}
