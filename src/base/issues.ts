import { type ApiError, type Issue, type Path, quote, refusal } from './errors.ts';
import { didYouMean } from './suggest.ts';

// Both bounds keep the cost of refusing a hostile input small.
const MOST_ISSUES = 5_000;
const MOST_SUGGESTIONS = 25;
const MOST_PATTERN_MS = 500;

/** Collects the faults in one input, so that they are all reported at once. */
export class Issues {
  readonly list: Issue[] = [];
  /** What checking the input has taken so far, for the checks whose cost its size does not bound. */
  readonly cost = { fields: 0, patternMs: 0 };
  readonly mostPatternMs: number;

  constructor(mostPatternMs = MOST_PATTERN_MS) {
    this.mostPatternMs = mostPatternMs;
  }

  add(path: Path, rule: string, message: string): void {
    if (this.list.push({ path, rule, message }) >= MOST_ISSUES) this.throwIfAny();
  }

  unknown(path: Path, noun: string, name: string, known: Iterable<string>): void {
    const hint = this.list.length < MOST_SUGGESTIONS ? didYouMean(name, known) : '';
    this.add(path, 'unknown', `unknown ${noun} ${quote(name)}.${hint}`);
  }

  toError(): ApiError {
    return refusal('BAD_USER_INPUT', this.list);
  }

  throwIfAny(): void {
    if (this.list.length) throw this.toError();
  }
}

/** Runs a check, and gives its result only if it reported nothing. */
export function checked<T>(check: (issues: Issues) => T): T {
  const issues = new Issues();
  const result = check(issues);
  issues.throwIfAny();
  return result;
}
