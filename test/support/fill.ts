import { collectionOf } from './stored.ts';

export const range = (length) => Array.from({ length }, (_, index) => index);

/** Fills a collection quickly, with copies of a document that the product wrote. `change` gives stored keys. */
export async function fill(server, tenant, entity, count, change) {
  await tenant.query(`mutation { create${entity}(input: {}) { id } }`);
  const collection = await collectionOf(server, tenant, entity.toLowerCase());
  const [template] = await collection.all();
  await collection.clear();
  await collection.insert(range(count).map((index) => ({ ...template, _id: index, ...change(index) })));
}
