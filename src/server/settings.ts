import { SetupError } from '../base/errors.ts';
import { LIMIT_NAMES, type LimitName, type Limits, resolveLimits, settingOf } from '../base/limits.ts';
import type { Log } from '../base/log.ts';

const SHORTEST_KEY = 16;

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
  if (faults.length) throw new SetupError(faults.join(' '));
  return {
    isDev,
    mongodbUri,
    adminKey,
    dbPrefix: options.dbPrefix ?? (env.TENANTQL_DB_PREFIX || 'tenantql'),
    schema: options.schema,
    limits: limitsFrom(env, options.limits),
  };
}
