import { z } from 'zod';
import type { Json } from '../base/json.ts';
import { Misfit, type OptionContext, type Rule } from './field-type.ts';

const bound = z.union([z.number(), z.string()], 'expected a number or a date');

export const rangeOptions = {
  min: bound.optional().describe('The least value allowed.'),
  max: bound.optional().describe('The greatest value allowed.'),
};

/** The `min` and `max` rules of any ordered type. */
export function rangeRules<V extends Json>(
  options: { min?: number | string; max?: number | string },
  parse: (input: unknown) => V | Misfit,
  compare: (a: V, b: V) => number,
  context: OptionContext,
): Rule<V>[] {
  const min = readBound('min', options.min, parse, context);
  const max = readBound('max', options.max, parse, context);
  if (min !== undefined && max !== undefined && compare(min, max) > 0) {
    context.fault(['min'], `min (${min}) is above max (${max}), so no value fits. Swap them.`);
  }
  const rules: Rule<V>[] = [];
  if (min !== undefined)
    rules.push({ name: 'min', fault: (value) => compare(value, min) < 0 && `must be at least ${min}.` });
  if (max !== undefined)
    rules.push({ name: 'max', fault: (value) => compare(value, max) > 0 && `must be at most ${max}.` });
  return rules;
}

function readBound<V>(
  name: string,
  given: unknown,
  parse: (input: unknown) => V | Misfit,
  context: OptionContext,
): V | undefined {
  const value = given === undefined ? undefined : parse(given);
  if (!(value instanceof Misfit)) return value;
  context.fault([name], value.message);
  return undefined;
}
