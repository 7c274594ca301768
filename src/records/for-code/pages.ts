import { isObject } from '../../base/json.ts';
import { memoize } from '../../base/memoize.ts';
import type { Entity, Inverse } from '../../model/model.ts';
import type { Selected } from '../../plan/plan-fields.ts';
import type { PageRequest } from '../../plan/plan-page.ts';
import type { Page } from '../read/listing.ts';
import type { Reads } from '../read/reads.ts';
import type { ReadSource } from './source.ts';

type PageOf = (parent: string) => Page;

/** A `Reads` lasts until the next write, and so do its lists. */
const listsOf = memoize((_: Reads) => new Map<string, PageOf>());

/**
 * A hook runs for each record of a write, and most often asks for that record's children. So lists that differ only in
 * the id that one reference must equal are read together, as an inverse's are, and equal lists are read once.
 */
export function pageFor({ access, read }: ReadSource, entity: Entity, request: PageRequest): Page {
  const where = isObject(request.where) ? request.where : {};
  const reference = entity.fields.all.find(({ name, reference, list, parse }) => {
    const test = reference && !list ? where[name] : undefined;
    const id = isObject(test) && Object.keys(test).length === 1 ? test.eq : undefined;
    return typeof id === 'string' && parse(id, access.limits) === id;
  });
  const { [reference?.name ?? '']: test, ...others } = where;
  const shared = reference ? { ...request, where: others } : request;
  // As JSON, NaN would pass for null.
  const key = JSON.stringify([entity.name, reference?.name, shared], (_, value) =>
    typeof value === 'number' && !Number.isFinite(value) ? { '': String(value) } : value,
  );
  const plan = (): PageOf => {
    if (!reference) {
      const page = read.list(entity.name, request);
      return () => page;
    }
    const inverse: Inverse = { name: reference.name, source: entity.name, path: [reference] };
    const everything: Selected = ['_values'];
    return (parent) => read.inverse(inverse, parent, shared, everything);
  };
  const lists = listsOf(read);
  const pageOf = lists.get(key) ?? plan();
  lists.set(key, pageOf);
  return pageOf((test as { eq?: string } | undefined)?.eq ?? '');
}
