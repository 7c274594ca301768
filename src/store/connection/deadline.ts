import { unavailable } from './failures.ts';

/** How long after `maxTimeMS` MongoDB's own refusal may still arrive. */
const GRACE_MS = 1_000;

/** The `maxTimeMS` for a time that may be a fraction, or endless. */
export function maxTimeOf(ms: number): number | undefined {
  return Number.isFinite(ms) ? Math.ceil(ms) : undefined;
}

/**
 * Gives `UNAVAILABLE` if a command that was given `ms` has not answered soon after them. A frozen server cannot apply
 * `maxTimeMS`, and the driver's `timeoutMS` never fires in version 7.10. The command itself is not stopped.
 */
export function withDeadline<T>(command: Promise<T>, ms: number): Promise<T> {
  if (!Number.isFinite(ms)) return command;
  return new Promise((resolve, reject) => {
    // Timers run before sockets are read, so a busy process first looks whether the answer is there.
    const timer = setTimeout(() => setImmediate(() => reject(unavailable())), ms + GRACE_MS);
    command.then(resolve, reject).then(() => clearTimeout(timer));
  });
}
