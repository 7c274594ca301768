import type { AnyModel, CodeContext, EntityName, ModelTypes } from '../for-code/types.ts';

type Awaitable<T> = T | Promise<T>;

type ContextOf<Model extends ModelTypes<Model>, Name extends keyof Model> = CodeContext<
  Model,
  keyof Model[Name]['record'] & string
> & {
  /** The name of its GraphQL type. */
  readonly entity: Name;
};

/** A record that is not stored yet. Its id is known only if the caller gave one. */
type Unsaved<Stored> = { [Key in keyof Stored as Key extends 'id' | `_${string}` ? never : Key]: Stored[Key] } & {
  id?: string;
};

/** `values` is the record as it would be. */
export type BeforeWrite<Model extends ModelTypes<Model> = AnyModel, Name extends keyof Model = keyof Model> = ContextOf<
  Model,
  Name
> &
  (
    | { readonly kind: 'create'; readonly before: undefined; readonly values: Unsaved<Model[Name]['record']> }
    | {
        readonly kind: 'update' | 'delete';
        readonly before: Model[Name]['record'];
        readonly values: Model[Name]['record'];
      }
  );

export type AfterWrite<Model extends ModelTypes<Model> = AnyModel, Name extends keyof Model = keyof Model> = ContextOf<
  Model,
  Name
> &
  (
    | { readonly kind: 'create'; readonly before: undefined; readonly after: Model[Name]['record'] }
    | { readonly kind: 'update'; readonly before: Model[Name]['record']; readonly after: Model[Name]['record'] }
    | { readonly kind: 'delete'; readonly before: Model[Name]['record']; readonly after: undefined }
  );

/** Both run in the write's transaction, and again whenever that does. */
export interface EntityHooks<Model extends ModelTypes<Model> = AnyModel, Name extends keyof Model = keyof Model> {
  /** May give more values to write. */
  readonly beforeWrite?: (
    write: BeforeWrite<Model, Name>,
  ) => Awaitable<Model[Name]['input'] | undefined> | Awaitable<void>;
  readonly afterWrite?: (write: AfterWrite<Model, Name>) => unknown;
}

/** By entity. Those under `'*'` are for every entity, a tenant's own included. */
export type Hooks<Model extends ModelTypes<Model> = AnyModel> = {
  readonly [Name in EntityName<Model>]?: EntityHooks<Model, Name>;
} & { readonly '*'?: EntityHooks };

export const HOOK_NAMES: readonly string[] = Object.keys({
  beforeWrite: true,
  afterWrite: true,
} satisfies Record<keyof EntityHooks, true>);
