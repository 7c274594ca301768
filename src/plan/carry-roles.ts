import { asList, isObject, mapValues } from '../base/json.ts';
import { fold } from '../base/keys.ts';
import type { Field } from '../fields/field.ts';
import type { Entity } from '../model/model.ts';
import { keyOf } from '../model/options.ts';
import { WILDCARD } from '../model/roles/read-role.ts';
import { carryValue, RuleCarrier, respell } from './carry-rule.ts';
import type { Succession } from './succession.ts';

export interface CarriedRoles {
  readonly roles: unknown;
  /** A rule named something that is gone, so its grants on that entity were taken away, or a `set` lost a field. */
  readonly hasLosses: boolean;
}

/**
 * A tenant's own `roles`, respelled for the next version of its model. No grant comes to cover another field or record.
 * A grant forgets what is removed, so whatever comes back is kept from each role that could have left it out.
 */
export function carryRoles(roles: unknown, succession: Succession): CarriedRoles {
  let hasLosses = false;
  const restored = succession.restoredEntities().map(({ declared }) => [declared, {}]);
  const carryRole = (listed: unknown): unknown => {
    if (!isObject(listed)) return listed;
    const entries = Object.entries(listed).flatMap(([key, grants]) => {
      const isOfEntity = key !== WILDCARD && (grants === null || isObject(grants));
      const entity = isOfEntity ? succession.before.model.entityKeys.get(key) : undefined;
      const next = entity && succession.entity(entity);
      if (!next) return entity ? [] : [[key, grants]];
      const carrier = new GrantCarrier(entity, succession);
      const carried = mapValues(isObject(grants) ? grants : {}, (grant) => carrier.carry(grant));
      hasLosses ||= carrier.rules.isBroken || carrier.setsLess;
      return [[next.declared, carrier.rules.isBroken ? {} : carried]];
    });
    return Object.fromEntries([...entries, ...restored]);
  };
  return { roles: isObject(roles) ? mapValues(roles, carryRole) : roles, hasLosses };
}

class GrantCarrier {
  readonly rules: RuleCarrier;
  setsLess = false;
  readonly #entity: Entity;
  readonly #succession: Succession;

  constructor(entity: Entity, succession: Succession) {
    this.rules = new RuleCarrier(succession);
    this.#entity = entity;
    this.#succession = succession;
  }

  carry(grant: unknown): unknown {
    if (!isObject(grant)) return grant;
    const carried = mapValues(grant, (value, key) => {
      const option = fold(key);
      if (option === 'set' && isObject(value)) return this.#set(value);
      if (option !== 'fields' && option !== 'except') return this.rules.carry(this.#entity, value);
      const names = asList(value).flatMap((name) => this.#field(name)?.name ?? []);
      const restored = option === 'except' ? this.#succession.restoredFields(this.#entity) : [];
      return [...names, ...restored.map(({ declared }) => declared)];
    });
    return this.setsLess && keyOf(grant, 'set') && !keyOf(grant, 'except') ? { ...carried, except: [] } : carried;
  }

  #set(values: Record<string, unknown>): unknown {
    const entries = Object.entries(values).flatMap(([written, value]) => {
      const { name, field, next } = this.#field(written) ?? {};
      this.setsLess ||= !next;
      return field && next ? [[name, carryValue(field, next, value)]] : [];
    });
    return Object.fromEntries(entries);
  }

  #field(written: unknown): { name: string; field: Field; next: Field } | undefined {
    const field = this.#entity.fields.keys.get(String(written));
    const next = field && this.#succession.field(this.#entity, field);
    return (
      next && { name: respell(String(written), [next.declared, next.name, next.relation ?? next.name]), field, next }
    );
  }
}
