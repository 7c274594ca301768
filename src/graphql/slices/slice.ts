import type { Model } from '../../model/model.ts';
import type { CustomField } from '../custom/custom-field.ts';

/** What a schema is compiled from: a model, or the part of one that an operation needs. */
export interface Slice {
  /** Equal, across tenants, for slices that compile to the same schema. */
  readonly key: string;
  /** As `Model.size` measures it. */
  readonly size: number;
  /** The root types and fields that it has, `ANY_RECORD`, and those of `OPTIONAL_PARTS`. Absent for a whole model, which has all. */
  readonly parts?: ReadonlySet<string>;
  /** What the vendor's code adds to it. */
  readonly custom?: readonly CustomField[];
  /** Made only for a schema that is not compiled yet. */
  model(): Model;
}

export const ROOT_TYPES = { query: 'Query', mutation: 'Mutation', subscription: 'Subscription' };

/** The interface of every record. A slice has it only if the operation names it, or has a field that gives one. */
export const ANY_RECORD = '_Record';

/** What every list or record has, and most operations do not name. A small slice would be mostly these. */
export const OPTIONAL_PARTS = [
  ...['where', 'orderBy', 'edges', 'pageInfo'],
  ...['_version', '_createdAt', '_updatedAt', '_values', '_title'],
];

export function wholeOf(model: Model, custom?: readonly CustomField[]): Slice {
  return withCustom({ key: model.hash, size: model.size, model: () => model }, custom);
}

export function withCustom(slice: Slice, custom: readonly CustomField[] | undefined): Slice {
  if (!custom?.length) return slice;
  const size = custom.reduce((sum, { ownTypes }) => sum + 1 + ownTypes.length, slice.size);
  return { ...slice, key: `${slice.key} +${custom.map(({ coordinate }) => coordinate)}`, size, custom };
}
