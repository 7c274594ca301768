import { resolveLimits } from '../../src/base/limits.ts';
import { Homes } from '../../src/store/homes.ts';
import { idOfIndex, indexesOf } from '../../src/store/pool/pool-indexes.ts';
import { insertOf } from '../../src/store/storage/whole-documents.ts';
import { Shapes } from '../../src/tenants/shapes.ts';

const shapes = new Shapes(resolveLimits());

export const entryOf = ({ mongo, dbPrefix }, tenant) =>
  mongo
    .db(dbPrefix)
    .collection('tenants')
    .findOne({ _id: tenant.id ?? tenant });

/** One of a tenant's collections behind the product's back, in either layout. It has the indexes of the present model. */
export async function collectionOf(server, tenant, collection) {
  const { mongo: client, dbPrefix } = server;
  const entry = { ...(await entryOf(server, tenant)), migration: undefined };
  const storage = new Homes({ client, db: client.db(dbPrefix) }).storageOf({
    entry,
    served: shapes.open(entry.current),
  });
  const channel = (options) => ({ run: (command) => command(options) });
  const all = (match = {}) => {
    const placed = storage.place({ collection, stages: [{ $match: match }, { $sort: { _id: 1 } }] });
    return placed.db.collection(placed.collection).aggregate(placed.stages).toArray();
  };
  const remove = (ids, options = {}) => storage.delete(channel(options), collection, ids);
  return {
    /** In id order, each as a database of the tenant's own would have it. */
    all,
    insert: (documents, options = {}) => storage.save(channel(options), collection, documents.map(insertOf)),
    remove,
    /** Writes these of the tenant's lock documents. */
    lock: (names, options = {}) => storage.lock(channel(options), names, entry.epoch),
    clear: async () => remove((await all()).map(({ _id }) => String(_id))),
  };
}

export async function clear(server, tenant, ...collections) {
  for (const name of collections) await (await collectionOf(server, tenant, name)).clear();
}

/** The collection of MongoDB that holds one of a tenant's, and the filter for all of its documents there, or for one. */
export async function placeOf(server, tenant, name) {
  const { mongo, dbPrefix } = server;
  const { _id: id, pool } = await entryOf(server, tenant);
  if (!pool) return { collection: mongo.db(`${dbPrefix}_${id}`).collection(name), all: {}, one: (_id) => ({ _id }) };
  const all = { _t: pool.number, _c: name };
  return { collection: mongo.db(dbPrefix).collection('records'), all, one: (_i) => ({ ...all, _i }) };
}

/**
 * Each collection's documents and indexes as MongoDB has them, without the mark of the phase that last wrote them.
 * In the pool, `entries` has each document's index entries, and `indexes` names those that any document has one for.
 */
export async function stored(server, tenant) {
  const { _id: id, pool, current } = await entryOf(server, tenant);
  const db = server.mongo.db(pool ? server.dbPrefix : `${server.dbPrefix}_${id}`);
  return Object.fromEntries(await (pool ? storedInPool(db, pool, shapes.open(current)) : storedInDatabase(db)));
}

async function storedInDatabase(db) {
  const names = (await db.listCollections().toArray()).map(({ name }) => name).filter((name) => name !== '_locks');
  const describe = async (name) => {
    const documents = await db
      .collection(name)
      .find({}, { projection: { _epoch: 0 }, sort: { _id: 1 } })
      .toArray();
    const indexes = (await db.collection(name).indexes())
      .filter((index) => index.name !== '_id_')
      .map(({ key, unique }) => `${unique ? 'unique ' : ''}${Object.keys(key).join(' ')}`);
    return [name, { documents, indexes: indexes.sort() }];
  };
  return Promise.all(names.map(describe));
}

async function storedInPool(db, { number }, shape) {
  const found = await db
    .collection('records')
    .find({ _t: number, _c: { $gte: '' } }, { projection: { _id: 0, _t: 0, _epoch: 0 }, sort: { _c: 1, _i: 1 } })
    .toArray();
  return [...new Set(found.map(({ _c }) => _c))].map((name) => {
    const own = found.filter(({ _c }) => _c === name);
    const documents = own.map(({ _c, _i, _k, _u, ...values }) => ({ _id: _i, ...values }));
    const entries = own.map(({ _k, _u }) => ({ _k, _u }));
    return [name, { documents, entries, indexes: indexesIn(entries, indexesOf(shape, name)) }];
  });
}

/** As a database of the tenant's own would list them. One that the model does not have shows as its id. */
function indexesIn(entries, { slots, uniques }) {
  const keysOf = ({ heads, rest }) =>
    heads[0].includes('_words_') ? heads : [...heads, ...rest.slice(0, -1).map(({ path }) => path), '_id'];
  const names = new Map([
    ...slots.map((index) => [index.id, keysOf(index).join(' ')]),
    ...uniques.map(({ id, paths }) => [id, `unique ${paths.join(' ')}`]),
  ]);
  const ids = entries.flatMap(({ _k = {}, _u = [] }) => [
    ...Object.keys(_k).flatMap((key) => (key.startsWith('x') ? _k[key] : [])),
    ..._u.map(idOfIndex),
  ]);
  return [...new Set(ids)].map((id) => names.get(id) ?? id).sort();
}

/** Call it before a tenant is deleted. Its result lists what MongoDB still has of it, but the gates that shut it out. */
export async function remainsOf(server, tenant) {
  const { mongo, dbPrefix } = server;
  const { _id: id, pool } = await entryOf(server, tenant);
  if (!pool) return () => mongo.db(`${dbPrefix}_${id}`).listCollections().toArray();
  const left = (name) => mongo.db(dbPrefix).collection(name).find({ _t: pool.number, floor: null }).toArray();
  return async () => [...(await left('records')), ...(await left('locks'))];
}
