/** Every way in which a request can be refused, with the HTTP status that stands for it. */
export const HTTP_STATUS = {
  BAD_USER_INPUT: 400,
  UNAUTHENTICATED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  LIMIT_EXCEEDED: 413,
  RATE_LIMITED: 429,
  INTERNAL_SERVER_ERROR: 500,
  UNAVAILABLE: 503,
} as const;

export type ErrorCode = keyof typeof HTTP_STATUS;

export type Path = readonly (string | number)[];

/** One fault in an input. `rule` names the model option that it breaks, or what else is wrong (`type`, `unknown`). */
export interface Issue {
  readonly path: Path;
  readonly rule: string;
  readonly message: string;
}

/** Says that a write was made, though its answer failed. `ids` are those of a write of many records. */
export interface Committed {
  readonly committed: true;
  readonly id?: string;
  readonly ids?: readonly string[];
}

/**
 * An error that the caller may see. Entrances log and mask every other kind, and log a `cause`. Any code but
 * `UNAVAILABLE` means that nothing was written, unless it has `committed`.
 */
export class ApiError extends Error {
  readonly code: ErrorCode;
  readonly issues: readonly Issue[];
  readonly committed: Committed | undefined;

  constructor(
    code: ErrorCode,
    message: string,
    issues: readonly Issue[] = [],
    options?: { cause?: unknown; committed?: Committed },
  ) {
    super(message, options);
    this.code = code;
    this.issues = issues;
    this.committed = options?.committed;
  }
}

/** What a later release has stored is beyond this replica, however long it waits. */
export class NeedsUpgrade extends ApiError {
  constructor(message: string) {
    super('UNAVAILABLE', message);
  }
}

/** What a caller is told of any error. One that is outside the catalogue becomes the `cause`. */
export function toApiError(error: unknown): ApiError {
  return error instanceof ApiError
    ? error
    : new ApiError('INTERNAL_SERVER_ERROR', 'Unexpected error.', [], { cause: error });
}

/** `written` is a record, or a list of them. */
export function committedOf(written?: unknown): Committed {
  const idOf = (record: unknown): string | undefined => (record as { id?: string } | null | undefined)?.id;
  if (Array.isArray(written)) return { committed: true, ids: written.flatMap((record) => idOf(record) ?? []) };
  return idOf(written) === undefined ? { committed: true } : { committed: true, id: idOf(written) };
}

/** The error to give for one that came after a write was committed. */
export function afterCommit(error: unknown, written?: unknown): ApiError {
  const { code, message, issues, cause } = toApiError(error);
  return new ApiError(code, message, issues, { cause, committed: committedOf(written) });
}

/** A fault in how the product was started. Its message says what to do, so commands print it with no stack. */
export class SetupError extends Error {}

export function formatPath(path: Path): string {
  return path.map((step, index) => (typeof step === 'number' ? `[${step}]` : index ? `.${step}` : step)).join('');
}

function formatIssue({ path, message }: Issue): string {
  return path.length ? `${formatPath(path)}: ${message}` : message;
}

const ISSUES_IN_A_MESSAGE = 5;

/** An error whose message sums up its issues. */
export function refusal(code: ErrorCode, issues: readonly Issue[]): ApiError {
  const shown = issues.slice(0, ISSUES_IN_A_MESSAGE).map(formatIssue);
  if (issues.length > shown.length) shown.push(`And ${issues.length - shown.length} more.`);
  return new ApiError(code, shown.join(' '), issues);
}

export function badInput(path: Path, rule: string, message: string): ApiError {
  return refusal('BAD_USER_INPUT', [{ path, rule, message }]);
}

const QUOTED_LENGTH = 60;

/** Shows a caller's value in a message, cut short so that a huge input does not become a huge error. */
export function quote(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'string') {
    return JSON.stringify(value.length > QUOTED_LENGTH ? `${value.slice(0, QUOTED_LENGTH)}…` : value);
  }
  if (typeof value === 'object' && value !== null && !(Symbol.toPrimitive in value)) return 'an object';
  return String(value).slice(0, QUOTED_LENGTH);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
