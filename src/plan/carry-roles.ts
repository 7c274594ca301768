import { asList, isObject } from '../base/json.ts';
import { fold } from '../base/keys.ts';
import type { Field } from '../fields/field.ts';
import { mapValues } from '../model/drafts/mentions.ts';
import type { Entity } from '../model/model.ts';
import { WILDCARD } from '../model/read-role.ts';
import { carryValue, RuleCarrier, respell } from './carry-rule.ts';
import type { Succession } from './succession.ts';

export interface CarriedRoles {
  readonly roles: unknown;
  /** The grants whose rules name something that is gone. Each has been taken away whole. */
  readonly revoked: readonly { readonly role: string; readonly entity: string }[];
}

/** A tenant's own `roles`, respelled for the next version of its model. No grant comes to cover another field or record. */
export function carryRoles(roles: unknown, succession: Succession): CarriedRoles {
  const revoked: { role: string; entity: string }[] = [];
  const carryRole = (listed: unknown, role: string): unknown => {
    if (!isObject(listed)) return listed;
    const entries = Object.entries(listed).flatMap(([key, grants]) => {
      const isOfEntity = key !== WILDCARD && (grants === null || isObject(grants));
      const entity = isOfEntity ? succession.before.model.entityKeys.get(key) : undefined;
      if (!entity) return [[key, grants]];
      const next = succession.entity(entity);
      if (!next) return [];
      const rules = new RuleCarrier(succession);
      const carried = mapValues((grants as Record<string, unknown>) ?? {}, (grant) =>
        carryGrant(entity, grant, rules, succession),
      );
      if (rules.isBroken) revoked.push({ role, entity: next.declared });
      return [[next.declared, rules.isBroken ? {} : carried]];
    });
    return Object.fromEntries(entries);
  };
  return { roles: isObject(roles) ? mapValues(roles, carryRole) : roles, revoked };
}

function carryGrant(entity: Entity, grant: unknown, rules: RuleCarrier, succession: Succession): unknown {
  if (!isObject(grant)) return grant;
  const carryName = (name: unknown): { name: string; field: Field; next: Field }[] => {
    const field = entity.fields.keys.get(String(name));
    const next = field && succession.field(entity, field);
    return next
      ? [{ name: respell(String(name), [next.declared, next.name, next.relation ?? next.name]), field, next }]
      : [];
  };
  return mapValues(grant, (value, key) => {
    const option = fold(key);
    if (option === 'fields' || option === 'except')
      return asList(value)
        .flatMap(carryName)
        .map(({ name }) => name);
    if (option !== 'set' || !isObject(value)) return rules.carry(entity, value);
    const entries = Object.entries(value).flatMap(([written, to]) =>
      carryName(written).map(({ name, field, next }) => [name, carryValue(field, next, to)]),
    );
    return Object.fromEntries(entries);
  });
}
