import { BSON } from 'mongodb';

const { EJSON } = BSON;

/** Extended JSON that keeps every BSON type, with the short spellings of an int32 and a date. */
function readable(value) {
  const shorten = (_, each) => {
    if (each?.$numberInt) return Number(each.$numberInt);
    const isRecent = Number(each?.$date?.$numberLong) >= 0;
    return isRecent ? { $date: new Date(Number(each.$date.$numberLong)).toISOString() } : each;
  };
  return JSON.parse(EJSON.stringify(value, { relaxed: false }), shorten);
}

/** Every database of a prefix, by the rest of its name: each collection's options, indexes and documents. */
export async function dump(mongo, prefix) {
  const byName = (a, b) => (a.name < b.name ? -1 : 1);
  const { databases } = await mongo.db().admin().listDatabases({ nameOnly: true });
  const dumped = {};
  for (const database of databases.filter(({ name }) => name.startsWith(prefix)).sort(byName)) {
    const [db, collections] = [mongo.db(database.name), {}];
    for (const { name, options } of (await db.listCollections().toArray()).sort(byName)) {
      const indexes = (await db.collection(name).indexes()).filter((index) => index.name !== '_id_').sort(byName);
      const sort = { tenant: 1, version: 1, _id: 1 };
      const documents = await db
        .collection(name)
        .find({}, { sort, promoteValues: false, useBigInt64: false })
        .toArray();
      collections[name] = { options, indexes: indexes.map(({ v: _, ...index }) => index), documents };
    }
    dumped[database.name.replace(prefix, '<prefix>')] = readable(collections);
  }
  return dumped;
}

/** Does what `mongorestore --bypassDocumentValidation` does. */
export async function restore(mongo, prefix, dumped) {
  for (const [database, collections] of Object.entries(dumped)) {
    const db = mongo.db(database.replace('<prefix>', prefix));
    for (const [name, { options, indexes, documents }] of Object.entries(collections)) {
      const collection = await db.createCollection(name, options);
      if (indexes.length) await collection.createIndexes(indexes);
      if (!documents.length) continue;
      await collection.insertMany(EJSON.deserialize(documents, { relaxed: false }), { bypassDocumentValidation: true });
    }
  }
}
