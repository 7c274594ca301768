const PLAN = `query ($id: ID!, $model: JSON!) {
  planModel(tenant: $id, model: $model) { ok changes { kind path breaking } conflicts { path rule count sampleIds } }
}`;
export const ROLLBACK = 'mutation ($id: ID!, $to: Int!) { rollbackModel(tenant: $id, toVersion: $to) { version } }';
export const PURGE = 'mutation ($id: ID!) { purge(tenant: $id) { version } }';
export const DELETE = 'mutation ($id: ID!, $confirm: ID!) { deleteTenant(tenant: $id, confirm: $confirm) }';

/** A model whose entity `Note` has these fields. */
export const notes = (fields, others = {}) => ({ entities: { Note: { fields }, ...others } });

/** A tenant's client on one server, with what tests of model changes keep asking of it. */
export function manage(server, id) {
  const { admin } = server;
  const client = server.client(id);
  return {
    ...client,
    plan: async (model) => (await admin.query(PLAN, { id, model })).planModel,
    rollback: async (to) => (await admin.query(ROLLBACK, { id, to })).rollbackModel.version,
    purge: () => admin.query(PURGE, { id }),
    delete: () => admin.query(DELETE, { id, confirm: id }),
    status: async () =>
      (await admin.query('query ($id: ID!) { tenant(id: $id) { version migration { done total } } }', { id })).tenant,
    /** Records without an id are numbered from 1. */
    create: (records, entity = 'Note') =>
      client.query(`mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`, {
        inputs: records.map((record, index) => ({ id: String(index + 1), ...record })),
      }),
    update: (record, input) =>
      client.query('mutation ($id: ID!, $input: NoteUpdateInput!) { updateNote(id: $id, input: $input) { id } }', {
        id: String(record),
        input,
      }),
    /** Each record's own values, in id order. */
    async values(entity = 'Note') {
      const query = 'query ($entity: String!) { _records(entity: $entity, first: 1000) { nodes { _values } } }';
      return (await client.query(query, { entity }))._records.nodes.map((node) => node._values);
    },
  };
}

/** Creates a tenant with these notes in it. */
export async function seeded(server, model, records = []) {
  const tenant = manage(server, (await server.tenant(model)).id);
  if (records.length) await tenant.create(records);
  return tenant;
}

/** The keys that a document has for its fields. */
export const keysOf = (document) =>
  Object.keys(document)
    .filter((key) => !['_id', '_version', '_createdAt', '_updatedAt'].includes(key))
    .sort();
