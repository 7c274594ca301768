import { type Field, leafOf } from '../fields/field.ts';
import { type Entity, entityOf, type Inverse } from '../model/model.ts';
import { findLive, type Shape } from './layout.ts';
import { type FieldPair, pairFields } from './transition.ts';

/** What each entity, field and inverse of one version has become in the next. Undefined means that it is gone. */
export class Succession {
  readonly before: Shape;
  readonly after: Shape;
  readonly #fields = new Map<Entity, ReadonlyMap<Field | undefined, Field>>();

  constructor(before: Shape, after: Shape) {
    this.before = before;
    this.after = after;
  }

  entity({ name }: Pick<Entity, 'name'>): Entity | undefined {
    const id = findLive(this.before.layout.tables, name)?.id;
    const table = this.after.layout.tables.find((each) => each.id === id && !each.removed);
    return table && entityOf(this.after.model, table.name);
  }

  /** For a field of `entity` at any depth. */
  field(entity: Entity, field: Field): Field | undefined {
    const known = this.#fields.get(entity) ?? new Map(this.pairs(entity).map(({ old, path }) => [old, leafOf(path)]));
    this.#fields.set(entity, known);
    return known.get(field);
  }

  inverse(entity: Entity, { source, path }: Inverse): Inverse | undefined {
    const holder = entityOf(this.before.model, source);
    const [name, field] = [this.entity(holder)?.name, this.field(holder, leafOf(path))];
    return this.entity(entity)?.inverses.find((each) => each.source === name && leafOf(each.path) === field);
  }

  /** Those of the next version that bring removed records back. */
  restoredEntities(): Entity[] {
    const removed = new Set(this.before.layout.tables.filter((table) => table.removed).map(({ id }) => id));
    const tables = this.after.layout.tables.filter((table) => !table.removed && removed.has(table.id));
    return tables.map(({ name }) => entityOf(this.after.model, name));
  }

  restoredFields(entity: Entity): Field[] {
    return this.pairs(entity).flatMap(({ path, oldSlot }) => (oldSlot?.removed && path.length === 1 ? path : []));
  }

  /** Each field that the entity has in the next version, with what it was. */
  pairs(entity: Entity): FieldPair[] {
    const next = this.entity(entity);
    return pairFields(
      { slots: findLive(this.before.layout.tables, entity.name)?.members, fields: entity.fields },
      { slots: next && findLive(this.after.layout.tables, next.name)?.members, fields: next?.fields },
    );
  }
}
