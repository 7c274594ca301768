import { ApiError } from '../base/errors.ts';
import { checked, type Issues } from '../base/issues.ts';
import { asList, isObject, type Json, type JsonObject, memberOf } from '../base/json.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import { inSlices } from '../base/time-slice.ts';
import type { Field, FieldSet } from '../fields/field.ts';
import { type Entity, type Model, targetOf } from '../model/model.ts';
import type { Selected } from '../plan/plan-fields.ts';
import { queryKeysOf } from '../plan/query-keys.ts';
import type { Records } from '../records/records.ts';
import type { Parameters } from './parameters.ts';
import { hasAliases, withAliases } from './with-aliases.ts';

/** Gives the record of each id, or null. */
type Follow = (entity: string, ids: readonly string[], selected: Selected | undefined) => Promise<Json[]>;

/** What `_fields` and `_expand` ask of a record, or of an object inside one. */
export class Shape {
  readonly #owner: Entity | FieldSet;
  /** Empty when all are wanted. */
  readonly #chosen = new Set<string>();
  /** By the key under which each is sent. */
  readonly #inner = new Map<string, { field: Field; shape: Shape }>();

  private constructor(owner: Entity | FieldSet) {
    this.#owner = owner;
  }

  static of(entity: Entity, parameters: Parameters, { model, limits }: { model: Model; limits: Limits }): Shape {
    const shape = new Shape(entity);
    checked((issues) => {
      for (const parameter of ['_fields', '_expand'] as const) {
        for (const name of parameters.names(parameter)) {
          const steps = entity.fields.all.some(({ declared }) => declared === name) ? [name] : name.split('.');
          if (steps.length > limits.DEPTH) throw limitExceeded(limits, 'DEPTH', `A path in ${parameter} is too long`);
          shape.#add(steps, parameter, model, issues);
        }
      }
    });
    return shape;
  }

  /** What must be read of a record to give it this shape. Undefined when all of it is sent. */
  get selected(): Selected | undefined {
    if (!this.#chosen.size) return undefined;
    return [...new Set([...this.#chosen, ...this.#inner.keys()])].map((name) => {
      const inner = this.#inner.get(name)?.shape.selected;
      return inner ? { name, inner: () => inner } : name;
    });
  }

  /** References that are followed at one depth share a read. Repeats count against the response's limits. */
  applyToFound(found: readonly JsonObject[], { access, budget, read }: Records): Promise<readonly JsonObject[]> {
    return this.#applyToAll(found, access.model, async (entity, ids, selected) => {
      budget.spend(ids.length);
      const distinct = [...new Set(ids)];
      const records = await Promise.all(distinct.map((id) => read.get(entity, id, selected)));
      const byId = new Map(distinct.map((id, index) => [id, records[index]]));
      const targets = ids.map((id) => byId.get(id) ?? null);
      await inSlices(targets, (target) => {
        if (budget.overrun || !budget.affordsToSend(target)) throw budget.overrun;
      });
      return targets;
    });
  }

  /** An error would say that the write had failed, so if references cannot be followed, none is. */
  async applyToWritten(written: readonly JsonObject[], records: Records): Promise<readonly JsonObject[]> {
    try {
      return await this.applyToFound(written, records);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      return this.#applyToAll(written, records.access.model);
    }
  }

  async #applyToAll(all: readonly JsonObject[], model: Model, follow?: Follow): Promise<readonly JsonObject[]> {
    const owner = this.#owner;
    const shaped = await this.#apply(all, follow);
    if (!hasAliases(model)) return shaped;
    const fields = 'all' in owner ? owner : owner.fields;
    const named: JsonObject[] = [];
    await inSlices(shaped, (record) => named.push(withAliases(record, fields, model)));
    return named;
  }

  async #apply(all: readonly JsonObject[], follow?: Follow): Promise<readonly JsonObject[]> {
    if (!this.#chosen.size && !this.#inner.size) return all;
    const inner = [...this.#inner].filter(([, { field }]) => follow || !field.reference);
    const columns = await Promise.all(inner.map(([, { field, shape }]) => shape.#valuesOf(field, all, follow)));
    const isWanted = (key: string): boolean =>
      !this.#chosen.size || this.#chosen.has(key) || this.#inner.has(key) || (key === 'id' && !('all' in this.#owner));
    const shaped: JsonObject[] = [];
    await inSlices(all, (values) => {
      const one = Object.fromEntries(Object.entries(values).filter(([key]) => isWanted(key)));
      for (const [index, [key, { field }]] of inner.entries()) {
        // A union holds only the variant that it is.
        if (Object.hasOwn(values, field.name)) one[key] = columns[index]?.[shaped.length] ?? null;
      }
      shaped.push(one);
    });
    return shaped;
  }

  /** For each holder, its value of `field` in this shape. */
  async #valuesOf(field: Field, holders: readonly JsonObject[], follow?: Follow): Promise<Json[]> {
    const values = holders.map((holder) => memberOf(holder, field.name));
    const held = values.flatMap((value) => (value === null ? [] : asList(value)));
    const to = field.reference?.to;
    const items = to && follow ? await follow(to, held.map(String), this.selected) : held;
    const shaped = await this.#apply(
      items.filter((each): each is JsonObject => isObject(each)),
      follow,
    );
    let [item, object] = [0, 0];
    return values.map((value) => {
      if (value === null) return null;
      const own = asList(value).flatMap(() => (isObject(items[item++]) ? [shaped[object++] ?? null] : []));
      return field.list ? own : (own[0] ?? null);
    });
  }

  #add([step = '', ...rest]: readonly string[], parameter: '_fields' | '_expand', model: Model, issues: Issues): void {
    const key = queryKeysOf(this.#owner).find(step, [parameter], issues);
    if (key === undefined) return;
    const field = typeof key !== 'string' && 'field' in key ? key.field : undefined;
    if (field && parameter === '_fields' && !rest.length) return void this.#chosen.add(field.name);
    const owner = field && (targetOf(model, field) ?? (rest.length ? field.members : undefined));
    if (!owner) {
      const wanted = rest.length || parameter === '_expand' ? 'a reference that can be followed' : 'a field';
      return void issues.add([parameter], 'type', `${JSON.stringify(step)} is not ${wanted}.`);
    }
    const name = field.relation ?? field.name;
    if (parameter === '_fields') this.#chosen.add(name);
    const inner = this.#inner.get(name) ?? { field, shape: new Shape(owner) };
    this.#inner.set(name, inner);
    if (rest.length) inner.shape.#add(rest, parameter, model, issues);
  }
}
