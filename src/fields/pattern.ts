import { RE2JS } from 're2js';
import { ApiError, messageOf } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import type { OptionContext, Rule } from './field-type.ts';

// RE2 takes a step for each character and each instruction of the pattern at worst. That is linear, but the product
// of a long text and a large pattern would still hold up every tenant, so each factor, and their sum, is bounded.
export const LONGEST_PATTERN = 1_000;
const LARGEST_PROGRAM = 2_500;
const MOST_STEPS = 4_000_000;

export function patternRule(pattern: string, context: OptionContext): Rule<string>[] {
  const compiled = compile(pattern, context);
  if (!compiled) return [];
  const longest = Math.floor(MOST_STEPS / compiled.programSize());
  const fault = (value: string, issues: Issues): string | false => {
    if (value.length > longest) return `must have at most ${longest} characters, for its pattern to be checked.`;
    if (issues.cost.patternMs > issues.mostPatternMs) {
      throw new ApiError(
        'LIMIT_EXCEEDED',
        "Checking the input against the model's patterns takes too long. Send less at once.",
      );
    }
    const began = performance.now();
    // `test` would keep up to 8 MB of states for each pattern.
    const isMatch = compiled.matcher(value).find();
    issues.cost.patternMs += performance.now() - began;
    return !isMatch && `must match ${pattern}.`;
  };
  return [{ name: 'pattern', fault, isSlow: true }];
}

function compile(pattern: string, context: OptionContext): RE2JS | undefined {
  let compiled: RE2JS | undefined;
  try {
    // The translation from JavaScript's syntax would turn a named backreference into literal text.
    if (/(?<!\\)(\\\\)*\\k</.test(pattern)) throw new Error('it has a backreference');
    compiled = RE2JS.compile(RE2JS.translateRegExp(pattern));
  } catch (error) {
    context.fault(['pattern'], `${messageOf(error)}. Patterns are RE2, which has no lookaround and no backreferences.`);
  }
  context.grow(pattern.length / 5 + (compiled?.programSize() ?? 0) / 50);
  if (!compiled || compiled.programSize() <= LARGEST_PROGRAM) return compiled;
  context.fault(['pattern'], 'the pattern repeats too much. Bound the length with minLength and maxLength instead.');
  return undefined;
}
