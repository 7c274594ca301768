import { quote } from '../../base/errors.ts';
import { fold } from '../../base/keys.ts';
import { type Field, leafOf } from '../../fields/field.ts';
import type { Place } from '../faults.ts';
import { type Entity, isOwnPath, type Model } from '../model.ts';
import { camelCase, pascalCase } from '../names.ts';
import { hasPrefix, withPrefix } from '../prefix.ts';

/** A name that the tenant or a base chose, in a scope where the other could choose it too. */
interface Name {
  readonly name: string;
  /** The entity that it names a member of. */
  readonly within?: Entity;
  /** The entity or interface that it names, or that has `field`. */
  readonly owner: string;
  readonly field?: Field;
}

/** What a checked model does not say of who wrote what. */
export interface Authorship {
  readonly ownInterfaces: readonly string[];
  /** Where an entity or an interface, or a field of it, is written. */
  placeOf(owner: string, field?: Field): Place;
}

export function checkNamesOfBases(model: Model, prefix: string, { ownInterfaces, placeOf }: Authorship): void {
  const interfaces = model.interfaces.map(({ name }) => name).filter((name) => !ownInterfaces.includes(name));
  const names = namesIn(model, interfaces, false, prefix);
  const wrong = names.filter(({ name }) => hasPrefix(name, prefix) || fold(name) === prefix);
  for (const { name, owner, field } of onceEach(wrong)) {
    placeOf(owner, field).fault(`${quote(name)} begins with "${prefix}", which is for tenants. Choose another name.`);
  }
  // The type of a tenant's enum `Deal.customFieldType` would be that of `DealCustomField.type`.
  const types = [...interfaces, ...model.entities.filter(({ isOwn }) => !isOwn).map(({ name }) => name)];
  const stems = new Set(types);
  for (const name of types) {
    const found = [...name.matchAll(new RegExp(`${pascalCase(prefix)}(?![a-z])`, 'g'))];
    const stem = found.map(({ index }) => name.slice(0, index)).find((each) => stems.has(each));
    if (stem)
      placeOf(name).fault(`the types of tenants' own fields of ${stem} are named like this. Choose another name.`);
  }
}

/** A name that the tenant has in `current` stays as it is. */
export function checkOwnNames(
  model: Model,
  current: Model,
  prefix: string,
  { ownInterfaces, placeOf }: Authorship,
): void {
  const names = namesIn(model, ownInterfaces, true, prefix);
  const doubtful = names.filter((each) => !hasPrefix(each.name, prefix) || twinOf(each));
  if (!doubtful.length) return;
  const interfaces = current.interfaces.map(({ name }) => name);
  const had = new Set(namesIn(current, interfaces, true).map(({ name, within }) => `${within?.name}.${name}`));
  const isNew = ({ name, within }: Name): boolean =>
    ![within?.name, ...(within?.aliases ?? []).map(({ types }) => types.record)].some((at) => had.has(`${at}.${name}`));
  for (const each of onceEach(doubtful.filter(isNew))) {
    const { name, within, owner, field } = each;
    const example = quote((within ? camelCase : pascalCase)(withPrefix(name, prefix)));
    const place = placeOf(owner, field);
    if (hasPrefix(name, prefix))
      place.clash(`${quote(name)} and the base's ${quote(twinOf(each))} are two spellings of one key. Rename this.`);
    else place.fault(`${quote(name)} is the tenant's own, so it must begin with "${prefix}", as ${example} does.`);
  }
}

/** `customEr` beside `customer` would leave the base's clients only its exact spelling. */
function twinOf({ name, within }: Name): string | undefined {
  const isTwin = (other: Field): boolean => fold(other.relation ?? other.name) === fold(name);
  const twin = within?.fields.all.find((other) => !within.ownFields.has(other.declared) && isTwin(other));
  return twin?.relation ?? twin?.name;
}

/** The other names of a thing mostly follow from its first, so one fault will do. */
function onceEach(names: readonly Name[]): Name[] {
  const seen = new Set<unknown>();
  return names.filter(({ owner, field }) => !seen.has(field ?? owner) && seen.add(field ?? owner));
}

/** The tenant's names, or else its bases'. With a `prefix`, only those that it bears on. */
function namesIn(model: Model, interfaces: readonly string[], areOwn: boolean, prefix?: string): Name[] {
  const names: Name[] = interfaces.map((name) => ({ name, owner: name }));
  const add = (spellings: readonly string[], of: Omit<Name, 'name'>): void => {
    for (const name of spellings) if (camelCase(name)) names.push({ name, ...of });
  };
  for (const within of model.entities) {
    const { name: owner, declared, isOwn, fields, ownFields } = within;
    if (isOwn === areOwn) {
      const generated = [within.names, ...within.aliases].flatMap(({ types, queries }) => [types.record, queries.list]);
      add([declared, ...generated], { owner });
    }
    // No release of the base reaches into a tenant's entity, but through an interface.
    const isApart = prefix !== undefined && isOwn && ownFields.size === fields.all.length;
    for (const field of isApart ? [] : fields.all) {
      if (ownFields.has(field.declared) !== areOwn) continue;
      const generated = [field, ...field.aliases].map(({ name, relation }) => relation ?? name);
      add([field.declared, ...generated], { within, owner, field });
    }
    for (const { name, source, path } of within.inverses) {
      const field = leafOf(path);
      const holder = model.entityKeys.get(source);
      const isOwnReference = holder && isOwnPath(holder, path);
      // One that was not chosen has the prefix, unless its reference is older than that.
      const isChosen = prefix === undefined || field.reference?.inverse !== undefined;
      if (isChosen && isOwnReference === areOwn) add([name], { within, owner: source, field });
    }
  }
  return names;
}
