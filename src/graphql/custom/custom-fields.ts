import { type DocumentNode, type FieldNode, visit } from 'graphql';
import { memoize } from '../../base/memoize.ts';
import { leafOf } from '../../fields/field.ts';
import { membersOf } from '../../model/members.ts';
import { type Entity, isOwnPath, type Model } from '../../model/model.ts';
import { inputNames } from '../../model/names.ts';
import { needsWholeRecord } from '../schema/selections.ts';
import { type CustomField, isRoot } from './custom-field.ts';
import { hasType } from './model-types.ts';

/** One of the code's names that a model has too. */
export interface Clash {
  readonly name: string;
  /** It comes from the tenant's own part of the model. */
  readonly isOwn: boolean;
}

/** The fields that the vendor's code adds, and who has which. */
export class CustomFields {
  readonly all: readonly CustomField[];
  readonly #names: ReadonlySet<string>;
  /** Tenants share the entities that they leave as their base has them. */
  readonly #clashesOf = memoize((entity: Entity) => namesOf(entity).filter(({ name }) => this.#names.has(name)));
  readonly #offers = memoize((_: Model) => new Map<string | undefined, readonly CustomField[]>());

  constructor(all: readonly CustomField[]) {
    this.all = all;
    this.#names = new Set(all.flatMap(({ coordinate, ownTypes }) => [coordinate, ...ownTypes]));
  }

  /** Whether a document may name any. It marks the fields whose resolver is to be given a whole record. */
  readonly areNamedIn = memoize((document: DocumentNode): boolean => {
    let isNamed = false;
    const Field = (node: FieldNode): void => {
      const named = this.all.filter(({ name }) => name === node.name.value);
      isNamed ||= named.length > 0;
      if (named.some(({ on }) => !isRoot(on))) needsWholeRecord(node);
    };
    visit(document, { Field });
    return isNamed;
  });

  clashesIn({ entities }: Model): Clash[] {
    return entities.flatMap(this.#clashesOf);
  }

  /** The same list each time. A name that the tenant's model has already keeps its meaning, and the code's is left out. */
  offeredTo(whole: Model, role: string | undefined): readonly CustomField[] {
    const offers = this.#offers(whole);
    const offer = offers.get(role) ?? this.#offer(whole, role);
    offers.set(role, offer);
    return offer;
  }

  #offer(whole: Model, role: string | undefined): CustomField[] {
    const model = role === undefined ? whole : whole.roles.get(role);
    const held: string[] = [];
    for (let each = role; each !== undefined; each = whole.roles.get(each)?.parent) held.push(each);
    const taken = new Set(this.clashesIn(whole).map(({ name }) => name));
    return this.all.filter(
      ({ coordinate, roles, ownTypes, needs }) =>
        (role === undefined || roles.some((each) => held.includes(each))) &&
        ![coordinate, ...ownTypes].some((name) => taken.has(name)) &&
        needs.every((need) => model && hasType(model, need)),
    );
  }
}

/** Every type and field that an entity puts in a schema, and that code could name too. */
function namesOf(entity: Entity): Clash[] {
  const { name: type, names, aliases, fields, inverses, interfaces, isOwn } = entity;
  const from = (isOwn: boolean, all: readonly string[]): Clash[] => all.map((name) => ({ name, isOwn }));
  const on = (owner: string, all: readonly string[]): string[] => all.map((name) => `${owner}.${name}`);
  const roots = [names, ...aliases].flatMap(({ queries, mutations }) => [
    ...on('Query', Object.values(queries)),
    ...on('Mutation', Object.values(mutations)),
  ]);
  const ofFields = fields.paths().flatMap((path) => {
    const field = leafOf(path);
    const typed = field.choices || field.members ? [field, ...field.aliases] : [];
    const types = typed.flatMap((each) => [each.typeName, ...Object.values(inputNames(each))]);
    const members = path.length > 1 ? [] : membersOf(path).map(({ name }) => name);
    return from(isOwnPath(entity, path), [...types, ...on(type, members)]);
  });
  // An entity does not say whose its inverses and interfaces are.
  const others = [...inverses.map(({ name }) => `${type}.${name}`), ...interfaces.map(({ name }) => name)];
  return [...from(isOwn, [...Object.values(names.types), ...roots]), ...ofFields, ...from(true, others)];
}
