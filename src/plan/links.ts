import type { Path } from '../base/errors.ts';
import { asList, isObject, type Json, memberOf } from '../base/json.ts';
import type { Field, Values } from '../fields/field.ts';

/** A reference that a write makes, whose target must exist. */
export interface Link {
  readonly to: string;
  readonly id: string;
  /** The record's own field that holds it, at whatever depth. */
  readonly field: Field;
  readonly at: Path;
}

export function linksIn(fields: readonly Field[], values: Values, at: Path): Link[] {
  const links: Link[] = [];
  const visit = (field: Field, value: Json, path: Path, top: Field): void => {
    if (value === null || (!field.reference && !field.members)) return;
    for (const [index, item] of asList(value).entries()) {
      const here = field.list ? [...path, field.name, index] : [...path, field.name];
      if (field.reference && item !== null)
        links.push({ to: field.reference.to, id: String(item), field: top, at: here });
      for (const member of field.members?.all ?? []) visit(member, memberOf(item, member.name), here, top);
    }
  };
  for (const field of fields) visit(field, memberOf(values, field.name), at, field);
  return links;
}

/** Those of `values` that `current` does not have. One that it has may stay, even if the role cannot read its target. */
export function addedLinks(fields: readonly Field[], values: Values, current: Values, at: Path): Link[] {
  const nameOf = ({ field, to, id }: Link): string => `${field.name} ${to} ${id}`;
  const had = new Set(linksIn(fields, current, at).map(nameOf));
  return linksIn(fields, values, at).filter((link) => !had.has(nameOf(link)));
}

/** A copy of `values` without the references at `path` to any of `ids`. */
export function withoutLinks(values: Values, [field, ...rest]: readonly Field[], ids: ReadonlySet<string>): Values {
  const value = field && memberOf(values, field.name);
  if (!field || value === null || value === undefined) return values;
  const items = rest.length
    ? asList(value).map((item) => (isObject(item) ? withoutLinks(item, rest, ids) : item))
    : asList(value).filter((id) => !ids.has(String(id)));
  return { ...values, [field.name]: field.list ? [...items] : (items[0] ?? null) };
}
