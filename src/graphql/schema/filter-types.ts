import type { InputFieldMap } from '@pothos/core';
import { type Field, type FieldSet, operatorsOf } from '../../fields/field.ts';
import { SYSTEM_FIELDS } from '../../fields/system-fields.ts';
import { type Member, membersOf } from '../../model/members.ts';
import { type Entity, entityOf, targetOf } from '../../model/model.ts';
import { inputNames } from '../../model/names.ts';
import { OPERATORS, type Operator } from '../../plan/operators.ts';
import { takesIsNull } from '../../plan/query-keys.ts';
import { type Arguments, type Input, type InputFields, type InputHints, type Kit, mapOf } from './kit.ts';

const DESCRIPTIONS: Partial<Record<Operator, string>> = {
  neq: 'The exact complement of `eq`, so it matches no value too.',
  notIn: 'The exact complement of `in`, so it matches no value too.',
  contains: 'Literal text, not a pattern.',
  ignoreCase: "Whether letter case is ignored. The default is the field's own.",
  path: 'Keys and list positions, such as `a.0.b`. Leave it out for the whole value.',
};

export function whereType(kit: Kit, entity: Entity): Input {
  return kit.input(entity.names.types.where, undefined, (t) => ({
    ...memberFilters(kit, t, [...SYSTEM_FIELDS, ...entity.fields.all]),
    ...mapOf(entity.inverses, ({ source }) => t.field({ type: recordsFilter(kit, entityOf(kit.model, source)) })),
    ...logic(t, whereType(kit, entity)),
  }));
}

export function whereArgument(kit: Kit, arg: Arguments, entity: Entity): InputFieldMap {
  return kit.wanted({ where: () => arg({ type: whereType(kit, entity) }) });
}

/** What a member's field of a filter or an ordering has, beside its type. */
export function memberOptions({ spellings, as }: Member): {
  deprecationReason?: string;
  extensions: { hints: InputHints };
} {
  return { deprecationReason: as.deprecated, extensions: { hints: { spellings } } };
}

function logic(t: InputFields, self: Input): InputFieldMap {
  return { and: t.field({ type: [self] }), or: t.field({ type: [self] }), not: t.field({ type: self }) };
}

function memberFilters(kit: Kit, t: InputFields, fields: FieldSet | readonly Field[]): InputFieldMap {
  return mapOf(membersOf(fields), (member) => {
    const type = filterOf(kit, member);
    return type && t.field({ type, ...memberOptions(member) });
  });
}

function filterOf(kit: Kit, { as: field, isRelation }: Member): Input | undefined {
  if (isRelation) {
    const target = targetOf(kit.model, field);
    return target && (field.list ? recordsFilter(kit, target) : whereType(kit, target));
  }
  const { whereMany, filterMany } = inputNames(field);
  const item = field.members ? objectFilter(kit, field, field.members) : valueFilter(kit, field);
  if (!field.list) return item;
  return kit.input(field.members ? whereMany : filterMany, undefined, (t) => ({
    ...quantifiers(t, item),
    isNull: t.boolean(),
  }));
}

function recordsFilter(kit: Kit, entity: Entity): Input {
  return kit.input(entity.names.types.whereMany, undefined, (t) => quantifiers(t, whereType(kit, entity)));
}

function quantifiers(t: InputFields, type: Input): InputFieldMap {
  return {
    some: t.field({ type }),
    every: t.field({ type, description: 'True of an empty list.' }),
    none: t.field({ type }),
  };
}

function objectFilter(kit: Kit, field: Field, members: FieldSet): Input {
  return kit.input(inputNames(field).where, undefined, (t) => ({
    ...memberFilters(kit, t, members),
    ...(takesIsNull(members) && { isNull: t.boolean() }),
    ...logic(t, objectFilter(kit, field, members)),
  }));
}

function valueFilter(kit: Kit, field: Field): Input {
  const typeOf = (operator: Operator) => {
    if (operator === 'isNull' || operator === 'ignoreCase') return 'Boolean';
    if (operator === 'path' || operator === 'contains' || operator.endsWith('With')) return 'String';
    return operator === 'in' || operator === 'notIn' ? ([kit.leaf(field)] as ['JSON']) : kit.leaf(field);
  };
  const operators = OPERATORS[operatorsOf(field)].map((name) => ({ name }));
  return kit.input(inputNames(field).filter, undefined, (t) =>
    mapOf(operators, ({ name }) => t.field({ type: typeOf(name), description: DESCRIPTIONS[name] })),
  );
}
