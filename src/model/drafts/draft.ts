import type { Path } from '../../base/errors.ts';
import { asList, entriesOf, isObject } from '../../base/json.ts';
import { type Field, spellingsOf } from '../../fields/field.ts';
import type { Entity, Interface, Model } from '../model.ts';
import { pascalCase } from '../names.ts';
import { keyOf, optionOf } from '../options.ts';
import { asOptions, DraftEntity, DraftField, type DraftPart } from './draft-parts.ts';
import { bindFields, bindTargets, mentions } from './mentions.ts';
import { PartKeys } from './part-keys.ts';

const LISTS_OF_FIELDS = ['order', 'indexes'];

/**
 * A tenant's own source, open for changes. It has every entity and field of the model, the bases' too, and whatever
 * names one of them follows its renames. Its roles are kept as they are, since only a checked model can read a rule.
 */
export class Draft {
  readonly entities: DraftEntity[];
  readonly interfaces: readonly DraftEntity[];
  readonly prefix: string | undefined;
  readonly #rest: Record<string, unknown>;
  roles: unknown;

  /** `source` is the value that `model` was checked from. */
  constructor(source: unknown, model: Model) {
    this.prefix = model.customize?.prefix;
    this.#rest = isObject(source) ? { ...source } : {};
    const ownInterfaces = new Map(
      entriesOf(this.#take('interfaces')).map(([declared, written]) => {
        return [optionOf(written, 'apiName') ?? pascalCase(declared), { declared, written }];
      }),
    );
    const interfaces = new Map(
      model.interfaces.map((each) => [each.name, interfaceOf(each, ownInterfaces.get(each.name)?.declared)]),
    );
    this.interfaces = [...interfaces.values()];
    this.entities = model.entities.map((entity) => entityOf(entity, interfaces));
    const keys = new PartKeys(this.entities);
    for (const [name, part] of interfaces) if (part.isOwn) this.#read(part, ownInterfaces.get(name)?.written, keys);
    for (const [declared, written] of entriesOf(this.#take('entities'))) {
      const part = keys.get(declared);
      if (part) this.#read(part, written, keys);
    }
    this.roles = this.#take('roles');
  }

  /** Takes it out of its entity's title, order and indexes too. */
  removeField(entity: DraftEntity, field: DraftField): void {
    field.isRemoved = true;
    const isMeant = (part: DraftPart): boolean => part === field;
    if (mentions(entity.get('title'), isMeant)) entity.set('title', null);
    for (const option of LISTS_OF_FIELDS) {
      const left = asList(entity.get(option) ?? []).filter((item) => !mentions(item, isMeant));
      entity.set(option, left.length ? left : null);
    }
  }

  /** Writes down the name that the list of a reference's target has by default, so that it keeps it. */
  pinInverse(field: DraftField): void {
    const target = this.entities.find(({ was }) => was && was.name === field.was?.reference?.to);
    const inverse = target?.was?.inverses.find(({ path }) => path.at(-1) === field.was);
    if (inverse && field.get('inverse') === undefined) field.set('inverse', inverse.name);
  }

  /** The fields that are left with a reference to an entity that is not. */
  dangling(): [DraftEntity, DraftField][] {
    const isDangling = ({ isRemoved, options }: DraftField): boolean =>
      !isRemoved && mentions(options, (part) => part.isRemoved);
    return [...this.entities, ...this.interfaces].flatMap((owner) =>
      owner.isRemoved ? [] : owner.fields.filter(isDangling).map((field): [DraftEntity, DraftField] => [owner, field]),
    );
  }

  /** The part that a fault's path leads to, and the rest of that path. */
  locate([section, name, ...rest]: Path): { owner?: DraftEntity; field?: DraftField; inside: Path } {
    const named = <Part extends DraftPart>(parts: readonly Part[], declared: unknown): Part | undefined =>
      parts.find((part) => !part.isRemoved && part.declared === declared);
    const owner = named(section === 'entities' ? this.entities : section === 'interfaces' ? this.interfaces : [], name);
    const field = rest[0] === 'fields' ? named(owner?.fields ?? [], rest[1]) : undefined;
    return { owner, field, inside: field ? rest.slice(2) : rest };
  }

  /** As a model file would have it, once it has been through JSON. */
  toValue({ withRoles = true } = {}): Record<string, unknown> {
    const parts = { interfaces: write(this.interfaces, writeOwner), entities: write(this.entities, writeOwner) };
    return { ...this.#rest, ...parts, roles: withRoles ? this.roles : undefined };
  }

  #take(option: string): unknown {
    const key = keyOf(this.#rest, option) ?? option;
    const value = this.#rest[key];
    delete this.#rest[key];
    return value;
  }

  #read(owner: DraftEntity, written: unknown, entities: PartKeys<DraftEntity>): void {
    const fields = new PartKeys(owner.fields);
    // A copy, since a stored version's source is shared.
    owner.options = bindFields(isObject(written) ? structuredClone(written) : {}, fields, () => {});
    for (const [declared, definition] of entriesOf(owner.get('fields'))) {
      const field = fields.get(declared);
      if (field) field.options = bindTargets(asOptions(definition), (name) => entities.get(name));
    }
    owner.set('fields', null);
  }
}

function fieldOf(was: Field, isOwn: boolean): DraftField {
  return Object.assign(new DraftField(was.declared, [was, ...was.aliases].flatMap(spellingsOf), isOwn), { was });
}

/** It counts as the tenant's own if the tenant has `declared` it, if only as a repeat. */
function interfaceOf({ name, fields }: Interface, declared: string | undefined): DraftEntity {
  const part = new DraftEntity(declared ?? name, [], declared !== undefined);
  if (pascalCase(name) !== name) part.set('apiName', name);
  for (const field of fields.all) part.fields.push(fieldOf(field, false));
  return part;
}

function entityOf(was: Entity, interfaces: ReadonlyMap<string, DraftEntity>): DraftEntity {
  const spellings = [was.names, ...was.aliases].flatMap(({ types, queries }) => [types.record, queries.list]);
  const part = Object.assign(new DraftEntity(was.declared, [...spellings, ...was.renamedFrom], was.isOwn), { was });
  const inherited = was.interfaces.flatMap(({ name }) => interfaces.get(name)?.fields ?? []);
  for (const field of was.fields.all) {
    const shared = inherited.find(({ declared }) => declared === field.declared);
    part.fields.push(Object.assign(fieldOf(field, !shared && was.ownFields.has(field.declared)), { shared }));
  }
  return part;
}

/** Nothing if the tenant says nothing of any of them. */
function write<Part extends DraftPart>(parts: readonly Part[], writeOne: (part: Part) => unknown): object | undefined {
  const written = parts.flatMap((part) => {
    const value = part.isRemoved ? undefined : writeOne(part);
    return value === undefined ? [] : [[part.declared, value]];
  });
  return written.length ? Object.fromEntries(written) : undefined;
}

function writeOwner(owner: DraftEntity): unknown {
  const fields = write(owner.fields, writeField);
  const isChanged = fields || (owner.was && Object.keys(owner.options).length > 0);
  return owner.isOwn || isChanged ? { ...owner.options, fields } : undefined;
}

function writeField(field: DraftField): unknown {
  const count = Object.keys(field.options).length;
  if (count === 1 && typeof field.get('type') === 'string') return field.get('type');
  return count || field.isOwn ? field.options : undefined;
}
