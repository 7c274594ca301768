import { isObject, type Json, type JsonObject } from '../base/json.ts';
import type { FieldSet } from '../fields/field.ts';
import { type Model, targetOf } from '../model/model.ts';

const renaming = new WeakMap<Model, boolean>();

export function hasAliases(model: Model): boolean {
  const known =
    renaming.get(model) ??
    model.entities.some(({ fields }) => fields.paths().some((path) => path.at(-1)?.aliases.length));
  renaming.set(model, known);
  return known;
}

/** A REST client selects nothing, so a renamed field is sent under each of its names for the client to go on working. */
export function withAliases(values: JsonObject, fields: FieldSet, model: Model): JsonObject {
  const sent = { ...values };
  for (const field of fields.all) {
    const parts = [
      ['name', field.members],
      ['relation', targetOf(model, field)?.fields],
    ] as const;
    for (const [part, inner] of parts) {
      const key = field[part];
      if (key === undefined || !Object.hasOwn(values, key)) continue;
      const within = (item: Json): Json => (inner && isObject(item) ? withAliases(item, inner, model) : item);
      const value = values[key] ?? null;
      const shown = Array.isArray(value) ? value.map(within) : within(value);
      for (const named of [field, ...field.aliases]) sent[named[part] ?? key] = shown;
    }
  }
  return sent;
}
