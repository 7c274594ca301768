import { SetupError } from '../base/errors.ts';
import { LIMIT_NAMES, type LimitName, type Limits, resolveLimits, settingOf } from '../base/limits.ts';
import type { Log } from '../base/log.ts';

const SHORTEST_KEY = 16;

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
}

/** Each option falls back on the environment variable beside it. */
export interface TenantQLOptions {
  /** `MONGODB_URI`: a replica set or a sharded cluster. Required. */
  readonly mongodbUri?: string;
  /** `TENANTQL_ADMIN_KEY`: 16 characters or more. Required. */
  readonly adminKey?: string;
  /** `TENANTQL_DB_PREFIX`: the catalog's database, and the start of each tenant's. The default is `tenantql`. */
  readonly dbPrefix?: string;
  /** A folder of model files to apply at start-up. Without one, tenants come through the admin API alone. */
  readonly schema?: string;
  readonly jwt?: JwtOptions;
  /** `TENANTQL_CORS_ORIGINS`, with commas between: the origins whose pages may call. The default is any. */
  readonly corsOrigins?: readonly string[];
  /** `TENANTQL_LIMIT_<NAME>`: 0 turns one off. */
  readonly limits?: Partial<Record<LimitName, number>>;
  /** A pino logger, or anything with its `info`, `warn` and `error`. The default writes JSON to standard output. */
  readonly logger?: Log;
}

export interface Settings {
  /** Loopback only, and no credential needed. */
  readonly isDev: boolean;
  readonly mongodbUri: string;
  readonly adminKey: string | undefined;
  readonly dbPrefix: string;
  readonly schema: string | undefined;
  readonly jwt: JwtOptions;
  /** Absent when any origin may call. */
  readonly corsOrigins: readonly string[] | undefined;
  readonly limits: Limits;
}

type Environment = Readonly<Record<string, string | undefined>>;

export function limitsFrom(env: Environment, given?: TenantQLOptions['limits']): Limits {
  return resolveLimits(
    Object.fromEntries(LIMIT_NAMES.map((name) => [name, given?.[name] ?? (env[settingOf(name)] || undefined)])),
  );
}

export function resolveSettings(options: TenantQLOptions, env: Environment, isDev: boolean): Settings {
  const mongodbUri = options.mongodbUri ?? env.MONGODB_URI ?? '';
  const adminKey = options.adminKey ?? (env.TENANTQL_ADMIN_KEY || undefined);
  const faults: string[] = [];
  if (!mongodbUri) faults.push('Set MONGODB_URI to the connection string of a MongoDB replica set.');
  if (!isDev && (adminKey ?? '').length < SHORTEST_KEY) {
    faults.push(`Set TENANTQL_ADMIN_KEY to a secret of ${SHORTEST_KEY} characters or more.`);
  }
  const jwt = jwtFrom(env, options.jwt ?? {}, faults);
  if (!isDev && jwt.secret !== undefined && jwt.secret.length < SHORTEST_KEY) {
    faults.push(`TENANTQL_JWT_SECRET must have ${SHORTEST_KEY} characters or more.`);
  }
  const corsOrigins = originsFrom(options.corsOrigins ?? env.TENANTQL_CORS_ORIGINS?.match(/[^\s,]+/g) ?? ['*'], faults);
  if (faults.length) throw new SetupError(faults.join(' '));
  return {
    isDev,
    mongodbUri,
    adminKey,
    dbPrefix: options.dbPrefix ?? (env.TENANTQL_DB_PREFIX || 'tenantql'),
    schema: options.schema,
    jwt,
    corsOrigins,
    limits: limitsFrom(env, options.limits),
  };
}

function jwtFrom(env: Environment, given: JwtOptions, faults: string[]): JwtOptions {
  const jwksUrl = given.jwksUrl ?? (env.TENANTQL_JWKS_URL || undefined);
  if (jwksUrl !== undefined && !(/^https?:\/\//i.test(jwksUrl) && URL.canParse(jwksUrl))) {
    faults.push('TENANTQL_JWKS_URL must be a URL such as https://example.com/.well-known/jwks.json.');
  }
  return {
    secret: given.secret ?? (env.TENANTQL_JWT_SECRET || undefined),
    jwksUrl,
    issuer: given.issuer ?? (env.TENANTQL_JWT_ISSUER || undefined),
    audience: given.audience ?? (env.TENANTQL_JWT_AUDIENCE || undefined),
  };
}

function originsFrom(given: readonly string[], faults: string[]): string[] | undefined {
  if (given.includes('*')) return undefined;
  return given.map((text) => {
    if (/^[a-z][a-z\d+.-]*:\/\/[^/*?#@]+\/?$/i.test(text) && URL.canParse(text)) {
      // Not `origin`, which is "null" for a scheme such as a mobile app's `capacitor:`.
      const { protocol, host } = new URL(text);
      return `${protocol}//${host}`;
    }
    faults.push(`TENANTQL_CORS_ORIGINS takes origins such as https://app.example.com, and "${text}" is not one.`);
    return text;
  });
}
