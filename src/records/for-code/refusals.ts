import { ApiError, type ErrorCode, type Issue, type Path, refusal } from '../../base/errors.ts';
import type { FieldSet } from '../../fields/field.ts';
import { ID } from '../../fields/system-fields.ts';
import type { Model } from '../../model/model.ts';
import type { Refuse } from './types.ts';

/** The rule of an issue that code has worded for the caller. */
export const REFUSED = 'refused';

export const refuse: Refuse = (message, { field } = {}) => {
  const issue = { path: field === undefined ? [] : String(field).split('.'), rule: REFUSED, message: String(message) };
  throw new ApiError('BAD_USER_INPUT', issue.message, [issue]);
};

/** The messages of the other codes speak of limits and of the database, and never of records. */
const PLAIN_WORDS: Partial<Record<ErrorCode, string>> = {
  BAD_USER_INPUT: 'A value that this request leads to is not valid.',
  FORBIDDEN: 'This role may not do all that this request leads to.',
  NOT_FOUND: 'A record that this request needs does not exist.',
  CONFLICT: 'This request leads to a conflict with a stored record.',
};

/** An error that code met on `entityName`, with no value in it, and only those names that `model` has. */
export function withoutSecrets(error: ApiError, entityName: string, model: Model): ApiError {
  const { code, issues, committed } = error;
  const words = PLAIN_WORDS[code];
  if (!words || (issues.length && issues.every(({ rule }) => rule === REFUSED))) return error;
  const entity = model.entityKeys.get(entityName);
  const known = issues.flatMap((issue): Issue[] => {
    if (issue.rule === REFUSED) return [issue];
    const path = entity && knownPart(issue.path, entity.fields);
    if (!path?.length) return [];
    const subject = path[0] === 'ifVersion' ? 'this' : `this field of ${entity?.name}`;
    return [{ path, rule: issue.rule, message: `${subject} would break the rule "${issue.rule}".` }];
  });
  return known.length ? refusal(code, known) : new ApiError(code, words, [], { committed });
}

function knownPart([step, ...rest]: Path, fields: FieldSet | undefined): Path {
  if (step === ID.name || step === 'ifVersion') return [step];
  const field = typeof step === 'string' ? fields?.keys.get(step) : undefined;
  return field ? [field.name, ...(field.members ? knownPart(rest, field.members) : [])] : [];
}
