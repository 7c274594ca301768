import { Homes } from '../../src/store/homes.ts';
import { insertOf } from '../../src/store/storage/whole-documents.ts';
import { Shapes } from '../../src/tenants/versions.ts';

const shapes = new Shapes();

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
    clear: async () => remove((await all()).map(({ _id }) => String(_id))),
  };
}

export async function clear(server, tenant, ...collections) {
  for (const name of collections) await (await collectionOf(server, tenant, name)).clear();
}
