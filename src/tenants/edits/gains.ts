import { isDeepStrictEqual } from 'node:util';
import { type Field, leafOf } from '../../fields/field.ts';
import { RULES } from '../../model/check/fields/refine-field.ts';
import { type Entity, entityNamed, entityOf, type Model } from '../../model/model.ts';
import { RuleCarrier } from '../../plan/carry-rule.ts';
import type { Succession } from '../../plan/succession.ts';
import type { FieldPair } from '../../plan/transition.ts';

/** A change to a field by which a role would do or see more than its grants allow. */
export interface Gain {
  /** Both in the next version. */
  readonly entity: Entity;
  readonly field: Field;
  readonly message: string;
}

type Changed = Partial<FieldPair> & Pick<FieldPair, 'path'>;

// None of these changes which records a filter on the field matches.
const IDLE_OPTIONS = [...RULES, 'search', 'values', 'extensible', 'fields', 'variants', 'to', 'inverse'];

export function findGains(succession: Succession, role: string): Gain[] {
  const { before, after } = succession;
  const judge = new Judge(succession, after.model.roles.get(role) as Model);
  const olds = new Map(before.model.entities.map((old) => [succession.entity(old), old]));
  return after.model.entities.flatMap((entity) => {
    const old = olds.get(entity);
    const { grants = {} } = entityNamed(after.model.roles.get(role) as Model, entity.name) ?? {};
    const pairs = new Map((old ? succession.pairs(old) : []).map((pair) => [leafOf(pair.path), pair]));
    return entity.fields.paths().flatMap((path) => {
      const changed = pairs.get(leafOf(path)) ?? { path };
      // An entity that is new has no records to give values to.
      const message =
        judge.deletes(changed, grants) ??
        (old && (judge.writes(changed, grants) ?? judge.refers(changed) ?? judge.reads(changed)));
      return message ? [{ entity, field: path[0] as Field, message }] : [];
    });
  });
}

class Judge {
  readonly #succession: Succession;
  /** In the next version. */
  readonly #role: Model;
  /** Of every role, since anyone may use `anonymous`, and a person may have two. */
  readonly #inReadRules: RuleCarrier;
  readonly #inWriteRules: RuleCarrier;

  constructor(succession: Succession, role: Model) {
    this.#succession = succession;
    this.#role = role;
    this.#inReadRules = new RuleCarrier(succession);
    this.#inWriteRules = new RuleCarrier(succession);
    for (const { name, grants } of [...succession.before.model.roles.values()].flatMap(({ entities }) => entities)) {
      for (const [action, grant] of Object.entries(grants)) {
        const rules = action === 'read' ? this.#inReadRules : this.#inWriteRules;
        rules.carry(entityOf(succession.before.model, name), [grant.where, grant.after]);
      }
    }
  }

  deletes(changed: Changed, grants: Entity['grants']): string | undefined {
    const deletesAll = grants.delete !== undefined && grants.delete.where === undefined;
    if (deletesAll || this.#newOnDelete(changed) !== 'cascade') return undefined;
    return 'this role may not delete every such record, so it may not make a delete cascade to them.';
  }

  writes(changed: Changed, { create, update }: Entity['grants']): string | undefined {
    const { path, old } = changed;
    if (old?.immutable && !leafOf(path).immutable) return 'this role may not make a fixed value one that can change.';
    if ([create, update].some((grant) => grant?.fields.has(path[0] as Field))) return undefined;
    const field = leafOf(path);
    const renamesValues = field.formerChoices?.some(({ value }) => old?.choices?.some((each) => each.value === value));
    const clears = old && this.#newOnDelete(changed) === 'setNull';
    if (!hasNewDefault(changed) && !(field.required && !old?.required) && !renamesValues && !clears) return undefined;
    return 'this role may not write the field, so it may not require it or give it values.';
  }

  /** Whether such an edit is refused would show which ids exist. */
  refers(changed: Changed): string | undefined {
    const { reference } = leafOf(changed.path);
    const getsIds = reference && (hasNewDefault(changed) || (changed.old && this.#isRetargeted(changed)));
    const read = reference && entityNamed(this.#role, reference.to)?.grants.read;
    if (!getsIds || (read && read.where === undefined)) return undefined;
    return 'this role does not read every record of the target, so it may not point stored records at them.';
  }

  reads(changed: Changed): string | undefined {
    const { path, old, slot, oldSlot } = changed;
    if (oldSlot?.removed) return 'this role may not bring removed data back.';
    if (!old || !(this.#inReadRules.used.has(old) || this.#inWriteRules.used.has(old))) return undefined;
    const field = leafOf(path);
    const isRewritten = slot?.key !== oldSlot?.key || this.#isRetargeted(changed);
    const isSame = !isRewritten && isDeepStrictEqual(meaningOf(old, field), meaningOf(field, old));
    if (isSame && !(hasNewDefault(changed) && this.#inReadRules.used.has(old))) return undefined;
    return "this would change which records a role's rule covers.";
  }

  #newOnDelete(changed: Changed): string | undefined {
    const onDelete = leafOf(changed.path).reference?.onDelete;
    return onDelete !== changed.old?.reference?.onDelete || this.#isRetargeted(changed) ? onDelete : undefined;
  }

  #isRetargeted({ path, old }: Changed): boolean {
    const target = old?.reference && this.#succession.entity({ name: old.reference.to });
    return target?.name !== leafOf(path).reference?.to;
  }
}

function hasNewDefault({ path, old }: Changed): boolean {
  const given = leafOf(path).default;
  return given !== undefined && !isDeepStrictEqual(given, old?.default);
}

/** What decides the records that a filter on `field` matches, among the values that `other` has too. */
function meaningOf({ type, options, choices, formerChoices }: Field, other: Field): unknown {
  const shared = new Set(other.choices?.map(({ value }) => value));
  // A claim or an operand may give a value by any of its names.
  const names = choices?.filter(({ value }) => shared.has(value)).map(({ value, name }) => `${name} ${value}`);
  const formers = formerChoices?.map(({ value, successor }) => [value, successor.value]);
  const deciding = Object.entries(options).filter(([name, value]) => value && !IDLE_OPTIONS.includes(name));
  return [type.name, options.ordered ? names : names?.sort(), formers, Object.fromEntries(deciding)];
}
