import { Place } from '../../model/faults.ts';
import { type Action, type Entity, entityNamed, type Model } from '../../model/model.ts';
import { readDefinitions } from '../../model/options.ts';
import type { Layer } from '../../model/read-layers.ts';
import { type RoleText, readRole } from '../../model/roles/read-role.ts';
import type { Granted } from './narrow-grants.ts';

/** Some of the layers of a checked model. */
export interface Stating {
  readonly layers: readonly Layer[];
  readonly model: Model;
}

/** What a tenant's role would have on the new bases. */
export interface RoleLimit {
  readonly parent?: string;
  readonly wildcard: readonly Action[];
  readonly mayCustomize: boolean;
  on(entity: Entity): Granted;
}

interface Statement extends RoleText {
  readonly role: string;
  readonly model: Model;
}

/**
 * Works out by hand what `own` would inherit from `bases`, since the two may clash and give no model together.
 * It has the roles that would be there, and those that one of them would still extend.
 */
export function roleLimits(own: Stating, bases: Stating): Map<string, RoleLimit> {
  const statements = [...statementsOf(bases, 'base'), ...statementsOf(own)].reverse();
  const limitOf = (role: string): RoleLimit => {
    const parentOf = (name: string): string | undefined =>
      statements.find((each) => each.role === name && each.parent !== undefined)?.parent;
    const lineage = new Set([role]);
    for (const name of lineage) lineage.add(parentOf(name) ?? role);
    // The one that has its way comes first.
    const said = [...lineage].flatMap((name) => statements.filter((each) => each.role === name));
    const wildcard = said.find((each) => each.wildcard)?.wildcard ?? [];
    return {
      parent: parentOf(role),
      wildcard,
      mayCustomize: said.find((each) => each.mayCustomize !== undefined)?.mayCustomize ?? false,
      on: (entity) =>
        listingOf(entity, said) ?? {
          entity,
          grants: Object.fromEntries(wildcard.map((action) => [action, entity.grants[action]])),
        },
    };
  };
  const roles = new Set(statements.flatMap(({ role, parent = role }) => [role, parent]));
  return new Map([...roles].map((role) => [role, limitOf(role)]));
}

export function grantedOn(entity: Entity, role: Model | undefined): Granted {
  return { entity, grants: (role && entityNamed(role, entity.name)?.grants) ?? {} };
}

function statementsOf({ layers, model }: Stating, key?: string): Statement[] {
  return layers.flatMap(({ source, options }) =>
    [...readDefinitions(options.roles, new Place([], source))].map((definition) => ({
      ...readRole({ ...definition, key }, model),
      role: definition.declared,
      model,
    })),
  );
}

/** A tenant's entity is not a base's of the same name. */
function listingOf({ name, declared, isOwn }: Entity, said: readonly Statement[]): Granted | undefined {
  for (const { role, listed, model } of said) {
    const twin = model.entityKeys.get(name) ?? model.entityKeys.get(declared);
    if (twin?.isOwn === isOwn && listed.some(([each]) => each === twin)) return grantedOn(twin, model.roles.get(role));
  }
  return undefined;
}
