import type { Document } from 'mongodb';
import { ID } from './pool.ts';

// Until a pipeline has given a pooled document its own id as `_id`, it must look for it under `ID`.

/** For a `$match`, or a `$sort`. The operands of operators are the caller's values, and stay as they are. */
export function renameIdInMatch(match: Document): Document {
  return Object.fromEntries(
    Object.entries(match).map(([key, operand]) => {
      if (key === '$expr') return [key, renameIdInExpression(operand)];
      return key.startsWith('$') ? [key, operand.map(renameIdInMatch)] : [key === '_id' ? ID : key, operand];
    }),
  );
}

/** In an expression, every value of the caller's is under `$literal`. */
export function renameIdInExpression(expression: unknown): unknown {
  if (expression === '$_id') return `$${ID}`;
  if (Array.isArray(expression)) return expression.map(renameIdInExpression);
  if (!expression || Object.getPrototypeOf(expression) !== Object.prototype || '$literal' in (expression as object))
    return expression;
  return Object.fromEntries(Object.entries(expression).map(([key, member]) => [key, renameIdInExpression(member)]));
}
