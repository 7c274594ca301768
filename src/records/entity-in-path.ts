import { ApiError, badInput, quote } from '../base/errors.ts';
import { didYouMean } from '../base/suggest.ts';
import type { Entity, Model } from '../model/model.ts';

export function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw badInput([], 'encoding', `${quote(segment)} in the path is not percent-encoded UTF-8.`);
  }
}

/** The entity that a segment of a URL names. One that the role may not use is not there. */
export function entityInPath({ entityKeys }: Model, segment = ''): Entity {
  const name = decodeSegment(segment);
  const entity = entityKeys.get(name);
  if (entity) return entity;
  const hint =
    didYouMean(name, entityKeys.names) || ` There are ${entityKeys.names.slice(0, 20).join(', ') || 'none'}.`;
  throw new ApiError('NOT_FOUND', `There is no entity ${quote(name)}.${hint}`);
}
