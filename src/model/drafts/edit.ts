interface OfField {
  readonly entity: string;
  readonly name: string;
}

/** Each `definition` and `set` is spelled as in a model file. */
export interface Edits {
  addEntity: { readonly name: string; readonly definition?: unknown };
  updateEntity: { readonly name: string; readonly set: unknown };
  renameEntity: { readonly name: string; readonly to: string };
  removeEntity: { readonly name: string };
  addField: OfField & { readonly definition: unknown };
  updateField: OfField & { readonly set: unknown };
  renameField: OfField & { readonly to: string };
  removeField: OfField;
}

/** One thing that a person does to a model. It has exactly one key. */
export type Edit = Readonly<Partial<Edits>>;
