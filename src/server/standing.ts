import { ApiError } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { OWNER } from '../model/roles/check-roles.ts';
import type { Standing } from '../records/access.ts';
import { fromCode } from '../records/for-code/values.ts';
import type { Acting } from './options.ts';

/** A user who lacks a role must not become the owner, so `role: user.role` is refused when that is undefined. */
export function standingOf(acting: Acting, limits: Limits): Standing {
  const role = 'role' in acting ? acting.role : OWNER;
  if (typeof role !== 'string' || !role)
    throw new ApiError('FORBIDDEN', `The role must be one of the model's, or "${OWNER}".`);
  const claims = fromCode(acting.claims ?? {}, ['claims'], limits);
  if (!isObject(claims)) throw new TypeError('The claims must be an object.');
  return { role: role === OWNER ? undefined : role, claims };
}
