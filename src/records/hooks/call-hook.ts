import { inChunks } from '../../base/chunks.ts';
import { ApiError } from '../../base/errors.ts';
import { limitExceeded } from '../../base/limits.ts';
import { giveWay } from '../../base/time-slice.ts';
import { inTime } from '../for-code/in-time.ts';
import { runCode } from '../for-code/run-code.ts';
import type { CodeContext } from '../for-code/types.ts';
import type { Change, Write } from '../write/write.ts';
import { HookCall, Round } from './hook-call.ts';

const CALLS_AT_ONCE = 1_000;
/** The codes that speak of one record. The others would be the same for all. */
const REFUSALS: ReadonlySet<string> = new Set(['BAD_USER_INPUT', 'FORBIDDEN', 'NOT_FOUND', 'CONFLICT']);

/** A hook, ready to be called for any change of one write. */
export interface BoundHook {
  /** For messages: `beforeWrite hook of Order`. */
  readonly name: string;
  call(change: Change, context: CodeContext): unknown;
  /** Answers true if the other calls should go on. Otherwise the first failure ends them all. */
  onFailure?(change: Change, error: unknown, call: { readonly hasRead: boolean }): boolean;
}

/** Calls a hook for each change, within the limits, and gives what each call returned. */
export async function callHook(write: Write, changes: readonly Change[], hook: BoundHook): Promise<unknown[]> {
  const { limits } = write.access;
  if (changes.length && write.hookDepth >= limits.HOOK_DEPTH)
    throw limitExceeded(limits, 'HOOK_DEPTH', 'Too many hooks have set each other off');
  const results: unknown[] = [];
  for (const some of inChunks(changes, CALLS_AT_ONCE)) {
    await giveWay();
    results.push(...(await inTime({ limits, what: 'A hook' }, (late) => callTogether(write, some, hook, late))));
  }
  return results;
}

async function callTogether(
  write: Write,
  changes: readonly Change[],
  hook: BoundHook,
  late: Promise<never>,
): Promise<unknown[]> {
  const [source, round] = [write.lend(write), new Round()];
  let hasStopped = false;
  let stop = (_reason: unknown): void => {};
  const until = new Promise<never>((_, reject) => {
    stop = (reason) => {
      hasStopped = true;
      reject(reason);
    };
  });
  late.catch(stop);
  const callFor = async (change: Change, call: HookCall): Promise<unknown> => {
    try {
      return await runCode(call.through(source), (context) => hook.call(change, context), {
        knowsSecrets: true,
        until: Promise.race([until, call.stopped]),
      });
    } catch (error) {
      if (call.isOutdated && !hasStopped) return callFor(change, call.again());
      if (!hasStopped && hook.onFailure?.(change, error, call)) return undefined;
      throw error instanceof ApiError ? placed(error, change) : new Error(`The ${hook.name} failed.`, { cause: error });
    } finally {
      call.end();
    }
  };
  try {
    return await Promise.all(changes.map((change) => callFor(change, new HookCall(round))));
  } catch (error) {
    stop(error);
    throw error;
  }
}

export function isRefusal(error: unknown): error is ApiError {
  return error instanceof ApiError && REFUSALS.has(error.code);
}

/** The same error, with issues that lead to the change's input. */
export function placed(error: ApiError, { input: { at } }: Change): ApiError {
  const { code, message, issues } = error;
  if (!at.length || !REFUSALS.has(code)) return error;
  const all = issues.length ? issues : [{ path: [], rule: 'hook', message }];
  return new ApiError(
    code,
    message,
    all.map((issue) => ({ ...issue, path: [...at, ...issue.path] })),
  );
}
