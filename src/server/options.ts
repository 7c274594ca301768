import type { IncomingMessage } from 'node:http';
import { isObject } from '../base/json.ts';
import { LIMIT_NAMES, type LimitName } from '../base/limits.ts';
import type { Log } from '../base/log.ts';
import { type OptionFault, OptionsError } from '../base/option-fault.ts';
import { didYouMean } from '../base/suggest.ts';
import type { TypeDefs } from '../graphql/custom/build-template.ts';
import type { Resolvers } from '../graphql/custom/custom-field.ts';
import { CustomFields } from '../graphql/custom/custom-fields.ts';
import { readCustomFields } from '../graphql/custom/read-custom-fields.ts';
import type { Change } from '../plan/change.ts';
import type { AnyModel, Caller, ModelTypes, Refuse, Untyped } from '../records/for-code/types.ts';
import { HOOK_NAMES, type Hooks } from '../records/hooks/hook.ts';

/** Without `secret` or `jwksUrl`, no JWT is accepted. */
export interface JwtOptions {
  /** `TENANTQL_JWT_SECRET`: verifies HS256, HS384 and HS512. 16 characters or more. */
  readonly secret?: string;
  /** `TENANTQL_JWKS_URL`: where an identity provider publishes its public keys. */
  readonly jwksUrl?: string;
  /** `TENANTQL_JWT_ISSUER`: what a token's `iss` must be. */
  readonly issuer?: string;
  /** `TENANTQL_JWT_AUDIENCE`: what a token's `aud` must hold. */
  readonly audience?: string;
  /** `TENANTQL_JWT_TENANT_CLAIM`: where an identity provider's tokens have the tenant, such as `org_id`. */
  readonly tenantClaim?: string;
  /** `TENANTQL_JWT_ROLE_CLAIM`: where they have the role, or a list of roles, such as `realm_access.roles`. */
  readonly roleClaim?: string;
}

/** Whom a call in this process is for. */
export interface Acting {
  /** One of the model's, or `owner`. Left out, it is the owner. Given as `undefined`, it is refused. */
  readonly role?: string;
  /** What the role's rules read as `$claims`. */
  readonly claims?: object;
}

/** A query or a mutation of one tenant's API. */
export interface Operation extends Acting {
  readonly tenant: string;
  readonly query: string;
  readonly variables?: object;
}

/** As a client would get it. */
export interface GraphQLResult<Data = Untyped> {
  data?: Data | null;
  errors?: { message: string; path?: (string | number)[]; extensions?: Record<string, Untyped> }[];
}

/** Who `authenticate` finds a request to be from. */
interface Identity {
  readonly tenant: string;
  /** One of the model's, or `owner`. */
  readonly role: string;
  readonly claims?: object;
}

export interface ModelChange {
  readonly tenant: string;
  /** The tenant's own model as it would be, spelled as in a file. Its bases are named in `extends`. */
  readonly model: Record<string, Untyped>;
  readonly plan: { readonly changes: readonly Omit<Change, 'onlyWidens'>[] };
  /** `isOperator` is true for the admin key and for `tenantql.admin`, whose role is `owner` too. */
  readonly caller: Caller & { readonly isOperator: boolean };
  readonly refuse: Refuse;
}

/** Each option falls back on the environment variable beside it. */
export interface TenantQLOptions<Model extends ModelTypes<Model> = AnyModel> {
  /** `MONGODB_URI`: a replica set or a sharded cluster. Required. */
  readonly mongodbUri?: string;
  /** `TENANTQL_ADMIN_KEY`: 16 characters or more. Required. */
  readonly adminKey?: string;
  /** `TENANTQL_DB_PREFIX`: the catalog's database, and the start of each tenant's. The default is `tenantql`. */
  readonly dbPrefix?: string;
  /** `TENANTQL_STORAGE`: where new tenants are kept. The default is `dedicated`, a database for each. */
  readonly storage?: 'dedicated' | 'pooled';
  /** A folder of model files to apply at start-up. Without one, tenants come through the admin API alone. */
  readonly schema?: string;
  readonly jwt?: JwtOptions;
  /** `TENANTQL_CORS_ORIGINS`, with commas between: the origins whose pages may call. The default is any. */
  readonly corsOrigins?: readonly string[];
  /** `TENANTQL_LIMIT_<NAME>`: 0 turns one off. */
  readonly limits?: Partial<Record<LimitName, number>>;
  /** A pino logger, or anything with its `info`, `warn` and `error`. The default writes JSON to standard output. */
  readonly logger?: Log;
  /** Code that runs with each write, by entity. */
  readonly hooks?: Hooks<Model>;
  /** Says who a request with no `Authorization` is from, as by its cookie. With no answer, it has no credential. */
  authenticate?(request: IncomingMessage): Identity | null | undefined | Promise<Identity | null | undefined>;
  /** May refuse a change to a model, or the plan of one, that is asked for through the admin API. */
  beforeModelChange?(change: ModelChange): unknown;
  /** Adds queries, mutations and fields of entities. Only the owner has one without `@allow(roles: […])`. */
  readonly typeDefs?: TypeDefs;
  readonly resolvers?: Resolvers<Model>;
}

const OPTIONS = Object.keys({
  mongodbUri: true,
  adminKey: true,
  dbPrefix: true,
  storage: true,
  schema: true,
  jwt: true,
  corsOrigins: true,
  limits: true,
  logger: true,
  hooks: true,
  authenticate: true,
  beforeModelChange: true,
  typeDefs: true,
  resolvers: true,
} satisfies Record<keyof TenantQLOptions, true>);

const JWT_OPTIONS = Object.keys({
  secret: true,
  jwksUrl: true,
  issuer: true,
  audience: true,
  tenantClaim: true,
  roleClaim: true,
} satisfies Record<keyof JwtOptions, true>);

/**
 * Throws every fault in the options' names and in the code that they hold, and gives the fields that the code adds.
 * Passed over, a misspelt `audience` or `corsOrigins` would let more callers in, and a misspelt hook more writes.
 */
export function checkOptions(options: TenantQLOptions): CustomFields | undefined {
  const { jwt, limits, hooks = {}, typeDefs, resolvers } = options;
  const faults = [
    ...unknownIn(options, OPTIONS),
    ...unknownIn(jwt, JWT_OPTIONS, ['jwt']),
    ...unknownIn(limits, LIMIT_NAMES, ['limits']),
    ...notFunctions({ ...options }, ['authenticate', 'beforeModelChange']),
    ...faultsInHooks(hooks),
  ];
  try {
    const fields = typeDefs || resolvers ? readCustomFields(typeDefs, resolvers) : [];
    if (!faults.length) return fields.length ? new CustomFields(fields) : undefined;
  } catch (error) {
    if (!(error instanceof OptionsError)) throw error;
    faults.push(...error.faults);
  }
  throw new OptionsError(faults);
}

function mustBe(what: string, clues: readonly string[]): OptionFault {
  return { message: `The option "${clues.join('.')}" must be ${what}.`, clues };
}

function unknownIn(given: object | undefined, known: readonly string[], path: readonly string[] = []): OptionFault[] {
  return Object.keys(given ?? {})
    .filter((name) => !known.includes(name))
    .map((name) => {
      const clues = [...path, name];
      return { message: `There is no option "${clues.join('.')}".${didYouMean(name, known)}`, clues };
    });
}

function faultsInHooks(hooks: unknown): OptionFault[] {
  if (!isObject(hooks)) return [mustBe('an object, with a key for each entity', ['hooks'])];
  return Object.entries(hooks).flatMap(([entity, own = {}]) => {
    const path = ['hooks', entity];
    if (!isObject(own)) return [mustBe('an object, such as { beforeWrite() {} }', path)];
    return [...unknownIn(own, HOOK_NAMES, path), ...notFunctions(own, HOOK_NAMES, path)];
  });
}

function notFunctions(given: Record<string, unknown>, names: readonly string[], path: string[] = []): OptionFault[] {
  return names
    .filter((name) => given[name] !== undefined && typeof given[name] !== 'function')
    .map((name) => mustBe('a function', [...path, name]));
}
