import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { badInput } from '../base/errors.ts';
import { isDeeperThan } from '../base/json.ts';
import { readWith } from '../base/read-with.ts';
import { COLLATIONS } from '../fields/collations.ts';
import { FIELD_TYPES } from '../fields/field-types.ts';
import { text } from '../fields/options.ts';
import type { Model } from '../model/model.ts';
import { collationOf, type Layout, type Slot, type Table, valueName } from './layout.ts';
import { nextLayout } from './next-layout.ts';

// Beyond the layout of the deepest model, and within what MongoDB can nest.
const DEEPEST = 90;

const ID = z.int32().positive();
const MARK = z.literal(true).optional();

const PLACED = {
  id: ID,
  name: z.string().regex(/^(?!__)[A-Za-z_]\w*$/, 'expected a GraphQL name'),
  declared: z.string(),
  // As `nextLayout` makes them. No such key means anything to MongoDB or to the pool.
  key: z.string().regex(/^(?!\d+$)[\p{L}\p{M}\p{Nd}]{1,40}(_\d{1,9})?$/u, 'expected up to 40 letters and digits'),
  removed: MARK,
};

const SLOT: z.ZodType<Slot> = z
  .strictObject({
    ...PLACED,
    type: z.string(),
    storage: z.enum(FIELD_TYPES.map(({ storage }) => storage)),
    form: z.string().optional(),
    list: MARK,
    oneOf: MARK,
    required: MARK,
    collation: z.enum(COLLATIONS).optional(),
    lower: MARK,
    ranks: z.array(z.tuple([text, z.number()])).optional(),
    words: MARK,
    formerValues: z.array(text).optional(),
    renames: z.array(z.array(z.tuple([text, text]))).optional(),
    members: z.lazy(() => siblings(SLOT)).optional(),
  })
  .refine(suitsItsStorage, 'its storage does not suit its type, its members or its copies');

const LAYOUT = z
  .strictObject({ nextId: ID, tables: siblings(z.strictObject({ ...PLACED, members: siblings(SLOT) })) })
  .refine(({ nextId, tables }) => {
    const ids = idsIn(tables);
    return areDistinct(ids) && ids.every((id) => id < nextId);
  }, 'its ids must differ, and be below nextId');

/** Reads a layout that comes from outside. It must be one that `nextLayout` could have made for `model`. */
export function readLayout(input: unknown, model: Model): Layout {
  const at = ['layout'];
  if (isDeeperThan(input, DEEPEST)) throw badInput(at, 'type', 'it is nested too deeply.');
  const layout = readWith(LAYOUT, input, at);
  if (isDeepStrictEqual(nextLayout(layout, model, layout), layout)) return layout;
  throw badInput(at, 'layout', 'it does not fit the model.');
}

function siblings<T extends Slot | Table>(one: z.ZodType<T>): z.ZodType<T[]> {
  const differ = (all: T[]): boolean => areDistinct(all.map(({ key }) => key)) && areDistinct(all.map(valueName));
  return z.array(one).refine(differ, 'two of them share a key or a name');
}

function suitsItsStorage(slot: Slot): boolean {
  const { type, storage, members, words, ranks } = slot;
  const collation = collationOf(slot);
  const isOfItsType = FIELD_TYPES.some((each) => each.name === type && each.storage === storage);
  const hasRightCopies = (storage === 'string' || !(collation || words)) && (collation === 'rank') === Boolean(ranks);
  return isOfItsType && (storage === 'embedded') === (members !== undefined) && hasRightCopies;
}

function idsIn(all: readonly (Slot | Table)[]): number[] {
  return all.flatMap(({ id, members = [] }) => [id, ...idsIn(members)]);
}

function areDistinct(values: readonly unknown[]): boolean {
  return new Set(values).size === values.length;
}
