import { ApiError } from '../base/errors.ts';
import { checked, type Issues } from '../base/issues.ts';
import { asList, isObject, type Json, type JsonObject, memberOf } from '../base/json.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import type { Field, FieldSet } from '../fields/field.ts';
import { type Entity, type Model, targetOf } from '../model/model.ts';
import { queryKeysOf } from '../plan/query-keys.ts';
import type { Records } from '../records/records.ts';
import type { Parameters } from './parameters.ts';
import { hasAliases, withAliases } from './with-aliases.ts';

type Follow = (entity: string, id: string) => Promise<JsonObject | null>;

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

  /** References that are followed at one depth share a read. Repeats count against the response's limits. */
  applyToFound(found: readonly JsonObject[], { access, budget, read }: Records): Promise<readonly JsonObject[]> {
    return this.#applyToAll(found, access.model, async (entity, id) => {
      budget.spend(1);
      const target = await read.get(entity, id);
      if (budget.overrun || !budget.affordsToSend(target)) throw budget.overrun;
      return target;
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
    const isWhole = !this.#chosen.size && !this.#inner.size;
    const shaped = isWhole ? all : await Promise.all(all.map((record) => this.#apply(record, follow)));
    const fields = 'all' in owner ? owner : owner.fields;
    return hasAliases(model) ? shaped.map((record) => withAliases(record, fields, model)) : shaped;
  }

  async #apply(values: JsonObject, follow?: Follow): Promise<JsonObject> {
    const shaped = { ...values };
    const owner = this.#owner;
    await Promise.all(
      [...this.#inner].map(async ([key, { field, shape }]) => {
        if (field.reference && !follow) return;
        const one = async (item: Json): Promise<Json> => {
          const inner = field.reference && follow ? await follow(field.reference.to, String(item)) : item;
          return isObject(inner) ? shape.#apply(inner, follow) : inner;
        };
        const value = memberOf(values, field.name);
        const items = value === null ? [] : (await Promise.all(asList(value).map(one))).filter((item) => item !== null);
        // A union holds only the variant that it is.
        if (value === null && !Object.hasOwn(values, field.name)) return;
        shaped[key] = field.list && value !== null ? items : (items[0] ?? null);
      }),
    );
    if (!this.#chosen.size) return shaped;
    const isWanted = (key: string): boolean =>
      this.#chosen.has(key) || this.#inner.has(key) || (key === 'id' && !('all' in owner));
    return Object.fromEntries(Object.entries(shaped).filter(([key]) => isWanted(key)));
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
