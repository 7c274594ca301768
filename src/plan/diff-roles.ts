import { isDeepStrictEqual } from 'node:util';
import { quote } from '../base/errors.ts';
import { ACTIONS, entityNamed, type Grant, type Model } from '../model/model.ts';
import { CUSTOMIZE, EXTENDS, WILDCARD } from '../model/roles/read-role.ts';
import { type Change, change, missing } from './change.ts';

export function diffRoles(before: Model, after: Model): Change[] {
  return [...new Set([...before.roles.keys(), ...after.roles.keys()])].flatMap((name) => {
    const [old, role] = [before.roles.get(name), after.roles.get(name)];
    const path = `roles.${name}`;
    if (!old) return [change('ADD_ROLE', path, 'added')];
    if (!role) return [change('REMOVE_ROLE', path, 'removed; its keys and tokens stop working', true)];
    const pairs = pairGrants(old, role);
    const losesSome = grantsMore(pairs, after);
    const isChanged = losesSome || grantsMore(pairGrants(role, old), before) || pairs.some(changesRules);
    const ofGrants = isChanged ? [change('CHANGE_ROLE', path, 'its grants changed', losesSome)] : [];
    return [...ofGrants, ...diffOptions(old, role, path)];
  });
}

/** What a new parent or wildcard takes from the entities that there are is a change of grants too. */
function diffOptions(old: Model, role: Model, path: string): Change[] {
  const optionsOf = ({ parent, wildcard, mayCustomize }: Model): Record<string, string> => ({
    [EXTENDS]: parent === undefined ? 'no role' : quote(parent),
    [WILDCARD]: wildcard?.join(', ') || 'nothing',
    [CUSTOMIZE]: String(mayCustomize ?? false),
  });
  const was = optionsOf(old);
  return Object.entries(optionsOf(role))
    .filter(([key, now]) => now !== was[key])
    .map(([key, now]) =>
      change(
        'CHANGE_ROLE',
        `${path}.${key}`,
        `was ${was[key]}, becomes ${now}`,
        key === CUSTOMIZE && !role.mayCustomize,
      ),
    );
}

interface GrantPair {
  readonly entity: string;
  readonly grant: Grant;
  readonly twin?: Grant;
}

/** Each grant of `role`, beside the same one of `other` if it has that. */
function pairGrants(role: Model, other: Model): GrantPair[] {
  const pairs: GrantPair[] = [];
  for (const { name, grants } of role.entities) {
    const twins = entityNamed(other, name)?.grants;
    for (const action of ACTIONS) {
      const grant = grants[action];
      if (grant) pairs.push({ entity: name, grant, twin: twins?.[action] });
    }
  }
  return pairs;
}

/** Only what `model` has counts: a field that came or went with the model is reported there, and not for each role. */
function grantsMore(pairs: readonly GrantPair[], model: Model): boolean {
  return pairs.some(({ entity, grant, twin }) => {
    const [granted, kept] = [grant.fields.all, twin?.fields.all];
    if (kept && granted.every(({ name }, index) => name === kept[index]?.name)) return false;
    const fields = entityNamed(model, entity)?.fields;
    if (!fields || !kept) return fields !== undefined;
    return missing(granted, kept, ({ name }) => name).some((name) => fields.keys.get(name)?.name === name);
  });
}

function changesRules({ grant, twin }: GrantPair): boolean {
  if (!twin || (grant.where === twin.where && grant.after === twin.after && grant.set === twin.set)) return false;
  const rulesOf = ({ where, after, set = new Map() }: Grant): unknown => [
    where,
    after,
    [...set].map(([{ name }, to]) => [name, to]),
  ];
  return !isDeepStrictEqual(rulesOf(grant), rulesOf(twin));
}
