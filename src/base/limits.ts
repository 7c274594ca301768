import { ApiError, SetupError } from './errors.ts';

const MIB = 1024 * 1024;

/** Sizes are in bytes, `DB_TIME` and `HOOK_TIME` are in seconds, and `RATE` in requests a second. */
const DEFAULT_LIMITS = {
  BODY: 4 * MIB,
  IMPORT: 1024 * MIB,
  DEPTH: 15,
  TOKENS: 20_000,
  RECORDS: 100_000,
  RESPONSE: 32 * MIB,
  PAGE: 1_000,
  BATCH: 1_000,
  CONDITIONS: 200,
  RECORD_SIZE: 4 * MIB,
  WRITES: 10_000,
  WRITE_SIZE: 128 * MIB,
  JSON_DEPTH: 32,
  DB_TIME: 10,
  HOOK_TIME: 5,
  HOOK_DEPTH: 8,
  ENTITIES: 200,
  FIELDS: 500,
  COLLECTIONS: 10_000,
  RATE: 2_000,
  CONCURRENCY: 32,
  SUBSCRIPTIONS: 5_000,
  SCHEMAS: 200,
  MEMORY: 128 * MIB,
};

/** What a field takes in memory even when it has no value, as `RESPONSE` counts it. */
export const BYTES_OF_A_FIELD = 16;

export type LimitName = keyof typeof DEFAULT_LIMITS;

/** A limit that is turned off is `Infinity` here, so every check is a plain comparison. */
export type Limits = Readonly<Record<LimitName, number>>;

export const LIMIT_NAMES = Object.keys(DEFAULT_LIMITS) as readonly LimitName[];

export function settingOf(name: LimitName): string {
  return `TENANTQL_LIMIT_${name}`;
}

export function resolveLimits(given: Partial<Record<LimitName, number | string>> = {}): Limits {
  const limits = { ...DEFAULT_LIMITS };
  for (const name of LIMIT_NAMES) {
    const value = Number(given[name] ?? limits[name]);
    if (!(value >= 0) || (!name.endsWith('_TIME') && !Number.isInteger(value))) {
      throw new SetupError(`${settingOf(name)} must be a whole number, or 0 for no limit. It is "${given[name]}".`);
    }
    limits[name] = value || Number.POSITIVE_INFINITY;
  }
  return limits;
}

/** `what` starts the sentence: "The page has too many records". */
export function limitMessage(limits: Limits, name: LimitName, what: string): string {
  return `${what}: the limit is ${limits[name]} (${settingOf(name)}).`;
}

export function limitExceeded(limits: Limits, name: LimitName, what: string): ApiError {
  return new ApiError('LIMIT_EXCEEDED', limitMessage(limits, name, what));
}
