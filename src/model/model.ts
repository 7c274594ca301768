import type { Json } from '../base/json.ts';
import type { Field, FieldPath, FieldSet } from '../fields/field.ts';
import { EntityKeys } from './entity-keys.ts';
import type { EntityNames } from './names.ts';

/**
 * A checked model, or the part of one that a role may use. It holds the API's shape, and nothing about storage.
 * Models on one base share its entities and fields, so neither leads back to its model.
 */
export interface Model {
  /** Equal for models that give the same API. */
  readonly hash: string;
  /** A measure of what it costs to compile, in fields. */
  readonly size: number;
  readonly entities: readonly Entity[];
  readonly entityKeys: EntityKeys<Entity>;
  readonly interfaces: readonly Interface[];
  readonly roles: ReadonlyMap<string, Model>;
  /** What its bases let the tenant add. */
  readonly customize?: Customize;
  /** For a role, the one that it extends. Its entities hold what it inherits already. */
  readonly parent?: string;
  /** For a role, what it may do to an entity that it does not list. Its entities hold that already. */
  readonly wildcard?: readonly Action[];
  /** For a role, whether it may edit the tenant's own part of the model. */
  readonly mayCustomize?: boolean;
}

export interface Customize {
  /** In camelCase. */
  readonly prefix?: string;
  readonly maxFields?: number;
  readonly maxEntities?: number;
}

export interface Entity {
  /** Its GraphQL type's name. */
  readonly name: string;
  /** As the model spells it. */
  readonly declared: string;
  readonly names: EntityNames;
  readonly renamedFrom: readonly string[];
  /** What its earlier names generated. Their root fields still work. */
  readonly aliases: readonly EntityNames[];
  /** The tenant defines it, and no base does. */
  readonly isOwn: boolean;
  readonly label?: string;
  readonly meta?: Json;
  readonly description?: string;
  /** The name of the field that names a record. A role may not have that field. */
  readonly title?: string;
  /** The names of the fields that a form shows first. */
  readonly order?: readonly string[];
  /** The fields that can be read. */
  readonly fields: FieldSet;
  /** The declared names of those that the tenant defines, and no base does. */
  readonly ownFields: ReadonlySet<string>;
  readonly interfaces: readonly Interface[];
  /** Those of `indexes:`, and those that fields ask for. */
  readonly indexes: readonly Index[];
  readonly inverses: readonly Inverse[];
  readonly grants: Readonly<Partial<Record<Action, Grant>>>;
}

export interface Interface {
  readonly name: string;
  readonly description?: string;
  readonly fields: FieldSet;
}

export interface Index {
  readonly keys: readonly { readonly path: FieldPath; readonly descending: boolean }[];
  readonly unique: boolean;
}

/** The records of `source` whose reference at `path` leads to one record. */
export interface Inverse {
  readonly name: string;
  readonly source: string;
  readonly path: FieldPath;
}

export const ACTIONS = ['read', 'create', 'update', 'delete'] as const;
export type Action = (typeof ACTIONS)[number];

export interface Grant {
  readonly fields: FieldSet;
  /** Its fields are listed by name, so it would not cover one more. */
  readonly listsFields?: boolean;
  /** The row rule: a filter on the whole model, whose operands may be claims or the time. */
  readonly where?: unknown;
  /** The rule that judges an updated record in place of `where`, or `true` for none. */
  readonly after?: unknown;
  /** What each write sets, whatever the caller sent. A value may be a claim or the time. */
  readonly set?: ReadonlyMap<Field, unknown>;
}

export function entityKeysOf(entities: readonly Entity[], like?: Model): EntityKeys<Entity> {
  return new EntityKeys(entities, like?.entityKeys);
}

export function entityOf(model: Model, name: string): Entity {
  const entity = model.entityKeys.get(name);
  if (!entity) throw new Error(`The model has no entity ${name}.`);
  return entity;
}

/** By its type's name alone, where `entityKeys` takes any spelling. */
export function entityNamed(model: Model, name: string): Entity | undefined {
  const entity = model.entityKeys.get(name);
  return entity?.name === name ? entity : undefined;
}

/** Whether the path starts at a field that the tenant has added. */
export function isOwnPath({ ownFields }: Entity, [top]: FieldPath): boolean {
  return top !== undefined && ownFields.has(top.declared);
}

/** The entity that a field refers to, if it is a reference and this model may read its target. */
export function targetOf(model: Model, field: Field): Entity | undefined {
  const target = field.reference && entityNamed(model, field.reference.to);
  return target?.grants.read ? target : undefined;
}

export function referencesOf(fields: FieldSet): FieldPath[] {
  return fields.paths().filter((path) => path.at(-1)?.reference);
}
