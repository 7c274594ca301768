import { fold } from '../../base/keys.ts';
import { type Field, FieldSet, mustBeSent } from '../../fields/field.ts';
import { uniqueKeysOf } from '../../model/capabilities.ts';
import { ACTIONS, type Entity, type Interface, type Inverse } from '../../model/model.ts';
import { NESTED_VERBS } from '../../plan/nested-writes.ts';
import { type Called, factsOf, fingerprintOf } from './field-facts.ts';
import type { Keys, Mentions } from './mentions.ts';
import { ROOT_TYPES } from './slice.ts';

export interface Request extends Mentions {
  readonly keys: Keys;
}

/** Those of the verbs that a mutation may be using, as arguments or as keys. A root field of that name is a part too. */
export function verbsIn<Verb extends string>({ roots, names, keys }: Request, verbs: readonly Verb[]): Verb[] {
  return roots.has(ROOT_TYPES.mutation)
    ? verbs.filter((verb) => names.has(verb) || keys.has(verb) || roots.has(verb))
    : [];
}

/** What an operation needs of one entity. */
export class EntitySlice {
  readonly entity: Entity;
  /** Those that the role reads or writes, in the order in which they were chosen. */
  readonly fields = new Set<Field>();
  readonly inverses: readonly Inverse[];
  readonly #interfaces: readonly Interface[];
  /** Its root fields, each as `kind=name`, and the verbs of the nested writes that may reach it. */
  readonly #roots: readonly string[];
  readonly #request: Request;
  readonly #actions: readonly (typeof ACTIONS)[number][];

  constructor(entity: Entity, roots: readonly string[], request: Request) {
    const { names, keys, types } = request;
    this.entity = entity;
    this.#roots = [...roots, ...verbsIn(request, NESTED_VERBS)];
    this.#request = request;
    this.#actions = this.#has('create', 'update', 'upsert', 'delete') ? ACTIONS : ['read'];
    this.inverses = entity.inverses.filter(({ name }) => names.has(name) || (keys.size > 0 && keys.has(fold(name))));
    this.#interfaces = entity.interfaces.filter(({ name }) => types.has(name));
    this.#chooseNamed();
    this.#chooseImplied();
  }

  /** The entities that its chosen relations and inverses lead to. */
  get neighbours(): string[] {
    const names = this.inverses.map(({ source }) => source);
    for (const field of this.fields) {
      for (const relation of factsOf(field).relations) {
        if (relation.field.reference && this.#isNamed(relation)) names.push(relation.field.reference.to);
      }
    }
    return names;
  }

  /** Says all that a schema takes from the entity. */
  get key(): string {
    const { name, grants } = this.entity;
    let key = `${name}(${this.#roots}`;
    for (const action of this.#actions) {
      const fields = grants[action]?.fields.all;
      if (fields) key += ` ${action}:${this.#chosenOf(fields).map(fingerprintOf)}`;
    }
    for (const { name, source, path } of this.inverses) key += ` ${name}<${source}:${path.map(fingerprintOf)}`;
    for (const { name, fields } of this.#interfaces) key += ` ${name}>${this.#chosenOf(fields.all).map(fingerprintOf)}`;
    if (this.#has('upsert')) key += ` on=${JSON.stringify(uniqueKeysOf(this.entity).map(({ name }) => name))}`;
    return `${key})`;
  }

  toEntity(): Entity {
    const { entity } = this;
    const narrow = ({ all }: FieldSet): FieldSet => new FieldSet(this.#chosenOf(all));
    const grants = this.#actions.flatMap((action) => {
      const grant = entity.grants[action];
      return grant ? [[action, { ...grant, fields: narrow(grant.fields) }] as const] : [];
    });
    // Every entity that has an interface must give it the same fields, whatever else each has chosen.
    const named = ({ all }: FieldSet): FieldSet =>
      new FieldSet(all.filter((field) => this.#isInDocument(factsOf(field))));
    return {
      ...entity,
      fields: narrow(entity.fields),
      grants: Object.fromEntries(grants),
      inverses: this.inverses,
      interfaces: this.#interfaces.map((each) => ({ ...each, fields: named(each.fields) })),
    };
  }

  /**
   * One field that the variables name brings all of its layer, the base's or the tenant's own. A form that sends only
   * what was changed would otherwise need a schema for each combination.
   */
  #chooseNamed(): void {
    const { name, grants, ownFields } = this.entity;
    const sets = new Set(this.#actions.map((action) => grants[action]?.fields.all ?? []));
    const layers = new Set<boolean>();
    // The inputs of an aggregate name fields in their values too.
    for (const type of this.#request.types) if (type.startsWith(`${name}Aggregate`)) layers.add(true).add(false);
    for (const fields of sets) {
      for (const field of fields) {
        const facts = factsOf(field);
        if (this.#isInDocument(facts)) this.fields.add(field);
        if (this.#isInVariables(facts)) layers.add(ownFields.has(field.declared));
      }
    }
    for (const fields of layers.size ? sets : []) {
      for (const field of fields) if (layers.has(ownFields.has(field.declared))) this.fields.add(field);
    }
  }

  /** The fields that decide what is valid, though the operation does not name them. */
  #chooseImplied(): void {
    const { fields, grants } = this.entity;
    const choose = (some: readonly (Field | undefined)[] = []): void => {
      for (const field of some) if (field) this.fields.add(field);
    };
    if (this.#has('create', 'upsert')) choose(grants.create?.fields.all.filter(mustBeSent));
    if (this.#has('upsert')) choose(uniqueKeysOf(this.entity).flatMap((key) => key.fields));
    if (this.#has('update')) choose([grants.update?.fields.all.find((field) => !field.immutable)]);
    if (this.#request.names.has('search')) choose([fields.all.find(isSearched)]);
  }

  #has(...kinds: readonly string[]): boolean {
    return this.#roots.some((root) => kinds.some((kind) => root.startsWith(kind)));
  }

  #chosenOf(fields: readonly Field[]): Field[] {
    return fields.filter((field) => this.fields.has(field));
  }

  #isNamed(called: Called): boolean {
    return this.#isInDocument(called) || this.#isInVariables(called);
  }

  #isInDocument({ names }: Called): boolean {
    return names.some((name) => this.#request.names.has(name));
  }

  #isInVariables({ folds }: Called): boolean {
    const { keys } = this.#request;
    return keys.size > 0 && folds.some((folded) => keys.has(folded));
  }
}

function isSearched({ search, members }: Field): boolean {
  return search === true || (members?.all.some(isSearched) ?? false);
}
