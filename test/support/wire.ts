import { BSON } from 'mongodb';
import { IS_POOLED } from './server.ts';

/** The name of the collection in `server.db(tenant)` that holds one of the tenant's. */
export const holderOf = (collection) => (IS_POOLED ? 'records' : collection);

/** Matches, on the wire, a command with one of these names on a tenant's collection. The pool has it in a filter or an id. */
export const commandOn = (names, collection, then = '') =>
  new RegExp(
    `\\0.(${names})\\0.{4}${IS_POOLED ? `records\\0.*(_c\\0.{4}${collection}\\0|\\d\\.${collection}:)` : `${collection}\\0`}${then}`,
    's',
  );

/** On the wire, the command that shuts out the writes of earlier epochs. */
export const FENCE = IS_POOLED ? /\0.update\0.{4}locks\0.*floor/s : /collMod/;

/** On the wire, the command that ends the erasing of a deleted tenant. */
export const ERASE = IS_POOLED ? /\0.delete\0.{4}locks\0/s : /dropDatabase/;

/** Which of a tenant's collections an entry of the profiler is about. */
export function collectionIn({ ns, command }) {
  const name = ns.slice(ns.indexOf('.') + 1);
  if (!IS_POOLED || name !== 'records') return name;
  const [, filtered, named] = /"_c":"(\w+)"|"\d+\.(\w*):/.exec(BSON.EJSON.stringify(command)) ?? [];
  return filtered ?? named ?? name;
}
