import type { Field } from '../../fields/field.ts';
import type { Choice } from '../../fields/field-type.ts';
import { ID } from '../../fields/system-fields.ts';
import { searchPathsOf, titleOf } from '../../model/capabilities.ts';
import { ACTIONS, type Action, type Entity, type Inverse } from '../../model/model.ts';
import { inputFieldsOf } from '../../plan/plan-write.ts';
import type { Access } from '../../records/access.ts';
import type { Fields, Kit, Output } from './kit.ts';

/** A field, with what the caller may do with it. The members of an object share the rest with it. */
interface Described {
  readonly field: Field;
  readonly actions: readonly string[];
  readonly isOwn: boolean;
}

// These options have fields of their own in `_Field` or `_Entity`.
const NOT_RULES = new Set(['fields', 'variants', 'to', 'inverse', 'values']);

const LABEL = 'Its `label`, or else its name as the model spells it.';
const CUSTOM = "It is the tenant's own, and not a base's.";

function text<Parent>(t: Fields<Parent>, resolve: (parent: Parent) => string, description?: string) {
  return t.string({ nullable: false, description, resolve });
}

function flag<Parent>(t: Fields<Parent>, resolve: (parent: Parent) => boolean, description?: string) {
  return t.boolean({ nullable: false, description, resolve });
}

/** The type of `_model`, which describes the model to a frontend. */
export function modelType(kit: Kit): Output<Access> {
  return kit.object<Access>('_Model', undefined, (t) => ({
    version: t.int({ nullable: false, resolve: ({ scope }) => scope.tenant.version }),
    entities: t.field({ type: [entityType(kit)], nullable: false, resolve: ({ model }) => model.entities }),
  }));
}

const descriptions = new WeakMap<Entity, Described[]>();

/** Kept for each entity, since a query can ask for it under any number of aliases. */
function describeFields(entity: Entity): Described[] {
  const allows = (field: Field, action: Action): boolean =>
    action !== 'delete' &&
    !(action === 'update' && field.immutable) &&
    entity.grants[action]?.fields.has(field) === true;
  const described =
    descriptions.get(entity) ??
    inputFieldsOf(entity)
      .all.filter((field) => field !== ID)
      .map((field) => ({
        field,
        actions: ACTIONS.filter((action) => allows(field, action)),
        isOwn: entity.ownFields.has(field.declared),
      }));
  descriptions.set(entity, described);
  return described;
}

function entityType(kit: Kit): Output<Entity> {
  const inverseType = kit.object<Inverse>('_Inverse', 'A list of the records that refer to one.', (t) => ({
    name: text(t, ({ name }) => name),
    entity: text(t, ({ source }) => source),
    field: text(t, ({ path }) => path.map(({ name }) => name).join('.')),
  }));
  return kit.object<Entity>('_Entity', undefined, (t) => ({
    name: text(t, ({ name }) => name, 'The name of its GraphQL type.'),
    label: text(t, ({ label, declared }) => label ?? declared, LABEL),
    singular: text(t, ({ names }) => names.queries.get, 'The query for one record.'),
    plural: text(t, ({ names }) => names.queries.list, 'The query for its list.'),
    description: t.string({ resolve: ({ description }) => description }),
    meta: t.field({ type: 'JSON', resolve: ({ meta }) => meta }),
    custom: flag(t, ({ isOwn }) => isOwn, CUSTOM),
    title: t.string({ description: 'The field that names a record.', resolve: (entity) => titleOf(entity)?.name }),
    order: t.stringList({
      description: 'The fields that a form shows first, in that order.',
      resolve: (entity) => entity.order?.filter((name) => inputFieldsOf(entity).keys.get(name)?.name === name),
    }),
    searchable: flag(t, (entity) => searchPathsOf(entity).length > 0),
    actions: t.stringList({
      nullable: false,
      description: 'Which of read, create, update and delete the caller is granted.',
      resolve: ({ grants }) => ACTIONS.filter((action) => grants[action]),
    }),
    interfaces: t.stringList({ nullable: false, resolve: ({ interfaces }) => interfaces.map(({ name }) => name) }),
    fields: t.field({ type: [fieldType(kit)], nullable: false, resolve: describeFields }),
    inverses: t.field({ type: [inverseType], nullable: false, resolve: ({ inverses }) => inverses }),
  }));
}

function fieldType(kit: Kit): Output<Described> {
  const choiceType = kit.object<Choice>('_EnumValue', undefined, (t) => ({
    value: text(t, ({ value }) => value, 'As the model writes it.'),
    name: text(t, ({ name }) => name, 'In GraphQL.'),
    label: text(t, ({ label, value }) => label ?? value, 'Its `label`, or else its value.'),
  }));
  return kit.object<Described>('_Field', undefined, (t) => ({
    name: text(t, ({ field }) => field.name, 'Its key in inputs, filters and `_values`.'),
    label: text(t, ({ field }) => field.label ?? field.declared, LABEL),
    type: text(t, ({ field }) => field.type.name),
    description: t.string({ resolve: ({ field }) => field.description }),
    meta: t.field({ type: 'JSON', resolve: ({ field }) => field.meta }),
    custom: flag(t, ({ isOwn }) => isOwn, CUSTOM),
    deprecated: t.string({ resolve: ({ field }) => field.deprecated }),
    required: flag(t, ({ field }) => field.required),
    list: flag(t, ({ field }) => field.list),
    unique: flag(t, ({ field }) => field.unique),
    immutable: flag(t, ({ field }) => field.immutable),
    default: t.field({ type: 'JSON', resolve: ({ field }) => field.default }),
    rules: t.field({
      type: 'JSON',
      nullable: false,
      description: 'The options of its type, such as `{"maxLength": 40}`.',
      resolve: ({ field }) =>
        Object.fromEntries(Object.entries(field.options).filter(([name]) => !NOT_RULES.has(name))),
    }),
    actions: t.stringList({
      nullable: false,
      description: 'Which of read, create and update the caller may do with it.',
      resolve: ({ actions }) => actions,
    }),
    values: t.field({ type: [choiceType], description: 'Of an enum.', resolve: ({ field }) => field.choices }),
    to: t.string({ description: 'The entity that a reference leads to.', resolve: ({ field }) => field.reference?.to }),
    relation: t.string({
      description: "The field that gives a reference's record.",
      resolve: ({ field }) => field.relation,
    }),
    fields: t.field({
      type: [fieldType(kit)],
      description: 'The members of an object, or the variants of a union.',
      resolve: ({ field, ...shared }) => field.members?.all.map((member) => ({ field: member, ...shared })),
    }),
  }));
}
