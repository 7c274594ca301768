// What the vendor's code is given. These types are public, so they import nothing.

/** The entities of a model by name, as `tenantql types` prints them. */
export type ModelTypes<Model> = { [Name in keyof Model]: EntityTypes };

interface EntityTypes {
  record: object;
  input: object;
  where: object;
  orderBy: object;
}

// biome-ignore lint/suspicious/noExplicitAny: code that has generated no types must compile with no casts.
export type Untyped = any;

type AnyValues = Record<string, Untyped>;

/** Stands for a model that has no generated types: every name is let through. */
export type AnyModel = Record<string, { record: AnyValues; input: AnyValues; where: AnyValues; orderBy: AnyValues }>;

export type EntityName<Model> = keyof Model & string;

type Id = string | number;

export interface Caller {
  readonly tenant: string;
  /** One of the model's, or `owner`. */
  readonly role: string;
  readonly claims: Readonly<AnyValues>;
}

/** Ends the request with `BAD_USER_INPUT`. The caller is shown the message, and the field if one is given. */
export type Refuse<Field extends string = string> = (message: string, options?: { readonly field?: Field }) => never;

interface ListOptions<Entity extends EntityTypes> {
  readonly where?: Entity['where'];
  readonly orderBy?: Entity['orderBy'] | readonly Entity['orderBy'][];
  readonly first?: number;
  readonly after?: string | null;
}

interface ListPage<Node> {
  nodes: Node[];
  pageInfo: { hasNextPage: boolean; hasPreviousPage: boolean; startCursor: string | null; endCursor: string | null };
}

interface VersionOptions {
  /** Refuse with `CONFLICT` unless this is still the `_version`. */
  readonly ifVersion?: number | null;
}

interface UpdateOptions<Input> extends VersionOptions {
  /** Amounts to add to numbers. */
  readonly increment?: Input;
  /** Items to append to lists, unless they are there already. */
  readonly add?: Input;
  /** Items to take out of lists. */
  readonly remove?: Input;
}

interface UpsertOptions extends VersionOptions {
  /** The unique key to look for. The default is `id`. */
  readonly on?: string;
}

/** One tenant's records, under one role, in the transaction that is open. Values are spelled as in REST. */
export interface TenantRecords<Model extends ModelTypes<Model> = AnyModel> {
  /** Null for no id, for a record that does not exist, and for one that the role cannot read. */
  get<Name extends EntityName<Model>>(entity: Name, id: Id | null | undefined): Promise<Model[Name]['record'] | null>;
  list<Name extends EntityName<Model>>(
    entity: Name,
    options?: ListOptions<Model[Name]>,
  ): Promise<ListPage<Model[Name]['record']>>;
  count<Name extends EntityName<Model>>(
    entity: Name,
    options?: Pick<ListOptions<Model[Name]>, 'where'>,
  ): Promise<number>;
  create<Name extends EntityName<Model>>(entity: Name, values: Model[Name]['input']): Promise<Model[Name]['record']>;
  update<Name extends EntityName<Model>>(
    entity: Name,
    id: Id,
    values: Model[Name]['input'],
    options?: UpdateOptions<Model[Name]['input']>,
  ): Promise<Model[Name]['record']>;
  upsert<Name extends EntityName<Model>>(
    entity: Name,
    values: Model[Name]['input'],
    options?: UpsertOptions,
  ): Promise<Model[Name]['record']>;
  /** Gives the record as it was. */
  delete<Name extends EntityName<Model>>(
    entity: Name,
    id: Id,
    options?: VersionOptions,
  ): Promise<Model[Name]['record']>;
  /** Runs `work` in one transaction, or in the one that is open. It may be run more than once. */
  atomic<T>(work: (records: TenantRecords<Model>) => T | Promise<T>): Promise<T>;
  /** The same tenant and transaction, with no role's rules. */
  asOwner(): TenantRecords<Model>;
}

/** What every hook and resolver is given. */
export interface CodeContext<Model extends ModelTypes<Model> = AnyModel, Field extends string = string> {
  readonly caller: Caller;
  readonly records: TenantRecords<Model>;
  readonly refuse: Refuse<Field>;
}
