import { anomaly, NO_PROGRESS, UNEXPECTED_ERROR } from './anomaly.ts';
import { isOk } from './history.ts';
import { NO_ANSWER } from './outcome.ts';

const EXPECTED = [undefined, 'CONFLICT', 'NOT_FOUND', 'LIMIT_EXCEEDED', 'RATE_LIMITED', 'UNAVAILABLE', NO_ANSWER];

/** Holds for every workload. A server that refused everything would pass all the other checks. */
export function checkAnswers(history) {
  const found = history
    .filter(({ code }) => !EXPECTED.includes(code))
    .map((entry) => anomaly(UNEXPECTED_ERROR, `The answer was ${entry.code}.`, entry));
  for (const op of new Set(history.map((entry) => entry.op))) {
    if (!history.some((entry) => entry.op === op && isOk(entry)))
      found.push(anomaly(NO_PROGRESS, `No ${op} succeeded.`));
  }
  return found;
}
