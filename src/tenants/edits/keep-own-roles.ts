import { isObject, mapValues } from '../../base/json.ts';
import type { Model } from '../../model/model.ts';
import { optionOf } from '../../model/options.ts';
import { CUSTOMIZE, WILDCARD } from '../../model/roles/read-role.ts';
import type { Source } from '../../model/source.ts';
import { textOf } from '../held-back/narrow-grants.ts';
import { grantedOn } from '../held-back/role-limits.ts';
import type { Ground } from '../proposal.ts';
import { sourcesOf } from '../versions.ts';

/** The tenant's own roles whose names the `next` bases have taken. A role needs no prefix, since tokens name it. */
export function rolesTaken({ entry }: Ground, source: Source, next: Iterable<Source>): string[] {
  const own = namesIn([source]);
  if (!own.length || !entry?.current) return [];
  const [before, after] = [namesIn(sourcesOf(entry.current).bases.values()), namesIn(next)];
  return own.filter((name) => after.includes(name) && !before.includes(name));
}

/** Writes out what each of those roles has in `model`, so that none gains what the base grants under its name. */
export function spellOut(roles: unknown, taken: readonly string[], model: Model): unknown {
  if (!isObject(roles)) return roles;
  return mapValues(roles, (written, name) => {
    const role = taken.includes(name) ? model.roles.get(name) : undefined;
    if (!role) return written;
    const grants = model.entities.map((entity) => [entity.declared, textOf(grantedOn(entity, role))]);
    const wildcard = Object.fromEntries((role.wildcard ?? []).map((action) => [action, true]));
    return { [CUSTOMIZE]: Boolean(role.mayCustomize), [WILDCARD]: wildcard, ...Object.fromEntries(grants) };
  });
}

/** The same for the entities that come with those bases, which the `bases` model has. */
export function denyTheRest(roles: unknown, taken: readonly string[], bases: Model): unknown {
  if (!isObject(roles)) return roles;
  return mapValues(roles, (written, name) => {
    const granted = taken.includes(name) ? (bases.roles.get(name)?.entities ?? []) : [];
    return granted.length
      ? { ...Object.fromEntries(granted.map(({ declared }) => [declared, {}])), ...(written as object) }
      : written;
  });
}

function namesIn(sources: Iterable<Source>): string[] {
  return [...sources].flatMap(({ value }) => Object.keys(optionOf(value, 'roles') ?? {}));
}
