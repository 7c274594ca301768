import type { Log } from '../base/log.ts';
import { NEEDED_ROLES } from '../store/connection/connect.ts';

// What the product and the engine throw. Another kind's message, as the driver's or a parser's, may quote any value.
const SPEAKS_OF_CODE = new Set(['Error', 'TypeError', 'RangeError', 'ReferenceError']);
const FROM_THE_FIRST_QUOTE = /["'`{[].*/s;
const DEEPEST_CAUSE = 3;
const LACKS_A_PRIVILEGE = `Give the user in MONGODB_URI ${NEEDED_ROLES}.`;

/** A log whose `err` says what failed and where, and holds nothing of the data on which it failed. */
export function withoutValues(log: Log): Log {
  const clean = (fields: object): object => ('err' in fields ? { ...fields, err: describe(fields.err) } : fields);
  return {
    info: (fields, message) => log.info(clean(fields), message),
    warn: (fields, message) => log.warn(clean(fields), message),
    error: (fields, message) => log.error(clean(fields), message),
  };
}

function describe(error: unknown, depth = 0): object {
  if (!(error instanceof Error)) return { type: typeof error };
  const { name, message, stack = '', cause, code, codeName } = error as Error & { code?: unknown; codeName?: unknown };
  // A stack starts with the message, whose lines could pass for frames.
  const frames = stack.slice(stack.indexOf(message) + message.length).match(/(?<=\n +at ).*/g);
  return {
    type: name,
    code,
    codeName,
    message: SPEAKS_OF_CODE.has(name) ? message.replace(FROM_THE_FIRST_QUOTE, '…') : undefined,
    hint: codeName === 'Unauthorized' ? LACKS_A_PRIVILEGE : undefined,
    stack: frames?.join('\n'),
    cause: cause === undefined || depth >= DEEPEST_CAUSE ? undefined : describe(cause, depth + 1),
  };
}
