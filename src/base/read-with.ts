import type { z } from 'zod';
import { type Path, refusal } from './errors.ts';

const MOST_ISSUES = 100;
// zod quotes every unknown key in full.
const LONGEST_MESSAGE = 200;

/** Parses an input that is at `at`, or refuses it with its faults. */
export function readWith<T>(schema: z.ZodType<T>, input: unknown, at: Path = []): T {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const issues = result.error.issues.slice(0, MOST_ISSUES).map(({ path, message }) => ({
    path: [...at, ...(path as Path)],
    rule: 'type',
    message: `${message.replace(/^Invalid \w+: /, '').slice(0, LONGEST_MESSAGE)}.`,
  }));
  throw refusal('BAD_USER_INPUT', issues);
}
