import { SetupError } from '../base/errors.ts';
import { LIMIT_NAMES, type Limits, resolveLimits, settingOf } from '../base/limits.ts';
import type { CustomFields } from '../graphql/custom/custom-fields.ts';
import { claimPath } from '../model/claims.ts';
import type { Hooks } from '../records/hooks/hook.ts';
import { STORAGE_KINDS, type StorageKind } from '../store/homes.ts';
import { checkOptions, type JwtOptions, type TenantQLOptions } from './options.ts';
import { claimPathsOf } from './token-claims.ts';

const SHORTEST_KEY = 16;

export interface Settings extends Pick<TenantQLOptions, 'authenticate' | 'beforeModelChange'> {
  /** Loopback only, and no credential needed. */
  readonly isDev: boolean;
  readonly mongodbUri: string;
  readonly adminKey: string | undefined;
  readonly dbPrefix: string;
  readonly storage: StorageKind;
  readonly schema: string | undefined;
  readonly jwt: JwtOptions;
  /** Absent when any origin may call. */
  readonly corsOrigins: readonly string[] | undefined;
  readonly limits: Limits;
  readonly hooks: Hooks | undefined;
  readonly custom: CustomFields | undefined;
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
  const custom = checkOptions(options);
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
  const storage = storageFrom(options.storage ?? (env.TENANTQL_STORAGE || 'dedicated'), faults);
  if (faults.length) throw new SetupError(faults.join(' '));
  return {
    isDev,
    mongodbUri,
    adminKey,
    dbPrefix: options.dbPrefix ?? (env.TENANTQL_DB_PREFIX || 'tenantql'),
    storage,
    schema: options.schema,
    jwt,
    corsOrigins,
    limits: limitsFrom(env, options.limits),
    hooks: options.hooks,
    custom,
    authenticate: options.authenticate,
    beforeModelChange: options.beforeModelChange,
  };
}

function storageFrom(given: string, faults: string[]): StorageKind {
  const kind = STORAGE_KINDS.find((each) => each === String(given).toLowerCase());
  if (!kind) faults.push(`TENANTQL_STORAGE must be ${STORAGE_KINDS.join(' or ')}. It is "${given}".`);
  return kind ?? 'dedicated';
}

function jwtFrom(env: Environment, given: JwtOptions, faults: string[]): JwtOptions {
  const jwksUrl = given.jwksUrl ?? (env.TENANTQL_JWKS_URL || undefined);
  if (jwksUrl !== undefined && !(/^https?:\/\//i.test(jwksUrl) && URL.canParse(jwksUrl))) {
    faults.push('TENANTQL_JWKS_URL must be a URL such as https://example.com/.well-known/jwks.json.');
  }
  const jwt = {
    secret: given.secret ?? (env.TENANTQL_JWT_SECRET || undefined),
    jwksUrl,
    issuer: given.issuer ?? (env.TENANTQL_JWT_ISSUER || undefined),
    audience: given.audience ?? (env.TENANTQL_JWT_AUDIENCE || undefined),
    tenantClaim: pathFrom('TENANTQL_JWT_TENANT_CLAIM', given.tenantClaim, env, faults),
    roleClaim: pathFrom('TENANTQL_JWT_ROLE_CLAIM', given.roleClaim, env, faults),
  };
  if (jwksUrl && !jwt.audience && claimPathsOf(jwt))
    faults.push('Set TENANTQL_JWT_AUDIENCE, or the tokens that the provider signs for other services would be let in.');
  return jwt;
}

function pathFrom(setting: string, given: unknown, env: Environment, faults: string[]): string | undefined {
  const path = given ?? (env[setting] || undefined);
  if (path === undefined) return undefined;
  if (typeof path === 'string' && path) return claimPath(path) ?? path;
  faults.push(`${setting} must be the path of a claim, such as org.id.`);
  return undefined;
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
