import type { Document } from 'mongodb';

/** One of the things that a `$match` asks of every document. */
export interface Condition {
  /** As MongoDB takes it. */
  readonly match: Document;
  /** What it tells of single paths. */
  readonly tests: readonly Test[];
  /** If it is an `$or`. */
  readonly alternatives?: readonly Document[];
}

/** Operators that the value at a path passes. */
export interface Test {
  readonly path: string;
  readonly operators: Document;
  /** It is all that its condition says. */
  readonly isWhole: boolean;
  /** Values of every other type pass it too, so it is no single range. */
  readonly isNegation?: boolean;
}

export function conditionsOf(match: Document): Condition[] {
  return Object.entries(match).flatMap(([key, operand]): Condition[] => {
    if (key === '$and') return (operand as Document[]).flatMap(conditionsOf);
    const own = { [key]: operand };
    if (key === '$or') return [{ match: own, tests: [], alternatives: operand }];
    if (key === '$nor') return [{ match: own, tests: testsOfNegation(operand) }];
    return [{ match: own, tests: key.startsWith('$') ? [] : testsOf(key, operand) }];
  });
}

/** The values of which a path must have one, if the operators say so. */
export function pointsOf(operators: Document): readonly unknown[] | undefined {
  if (operators.$elemMatch) return pointsOf(operators.$elemMatch);
  return '$eq' in operators ? [operators.$eq] : operators.$in;
}

function testsOf(path: string, operand: unknown): Test[] {
  const operators = isOperators(operand) ? operand : { $eq: operand };
  const element = operators.$elemMatch;
  if (!element || (isOperators(element) && !element.$and && !element.$or)) return [{ path, operators, isWhole: true }];
  // It speaks of the members of one object in a list. Both ends of a range must stay in one test.
  const members = new Map<string, Document>();
  for (const test of conditionsOf(element).flatMap(({ tests }) => tests))
    members.set(test.path, test.operators.$elemMatch ?? { ...members.get(test.path), ...test.operators });
  return [...members].map(([member, $elemMatch]) => ({
    path: `${path}.${member}`,
    operators: { $elemMatch },
    isWhole: false,
  }));
}

function testsOfNegation([negated = {}, ...others]: readonly Document[]): Test[] {
  const [condition, ...more] = conditionsOf(negated);
  const [test] = condition?.tests ?? [];
  if (others.length || more.length || !test?.isWhole || test.isNegation || test.operators.$elemMatch) return [];
  if (test.operators.$eq === null) return [{ ...test, operators: { $ne: null } }];
  return [{ ...test, operators: { $not: test.operators }, isNegation: true }];
}

function isOperators(operand: unknown): operand is Document {
  return typeof operand === 'object' && operand !== null && Object.keys(operand)[0]?.startsWith('$') === true;
}
