/** Stands for a code when the connection was lost, or the client gave up. */
export const NO_ANSWER = 'no answer';

/**
 * What an answer's errors promise of a write: `ok`, it was made; `fail`, it was not and never will be; `unknown`,
 * either, and it may yet be made after the answer.
 */
export function outcomeOf(errors) {
  if (!errors.length || errors.some(({ committed }) => committed)) return 'ok';
  return errors.some(({ code }) => code === 'UNAVAILABLE' || code === NO_ANSWER) ? 'unknown' : 'fail';
}
