import { afterAll } from 'vitest';
import { manage } from '../support/changes.ts';
import { folder } from '../support/command.ts';
import { ADMIN_KEY, startServer } from '../support/server.ts';
import { JWT_SECRET, sign } from '../support/tokens.ts';

export const EDIT = `mutation ($id: ID!, $edits: [ModelEdit!]!, $ifVersion: Int) {
  editModel(tenant: $id, edits: $edits, ifVersion: $ifVersion) { version }
}`;
export const PLAN_EDITS = `query ($id: ID!, $edits: [ModelEdit!]!) {
  planEdits(tenant: $id, edits: $edits) {
    ok
    changes { kind path description }
    conflicts { path rule count sampleIds message }
  }
}`;

export const addField = (entity, name, definition = 'string') => ({ addField: { entity, name, definition } });
export const updateField = (entity, name, set) => ({ updateField: { entity, name, set } });
export const renameField = (entity, name, to) => ({ renameField: { entity, name, to } });
export const removeField = (entity, name) => ({ removeField: { entity, name } });
export const addEntity = (name, fields, more = {}) => ({ addEntity: { name, definition: { fields, ...more } } });
export const updateEntity = (name, set) => ({ updateEntity: { name, set } });

function filesOf(bases) {
  const textOf = (base) => (typeof base === 'string' ? base : JSON.stringify(base));
  return Object.fromEntries(Object.entries(bases).map(([name, base]) => [`base/${name}.yaml`, textOf(base)]));
}

/** A tenant as its settings page has it, under `key`. */
export function settingsOf(server, id, key = ADMIN_KEY, headers = {}) {
  const admin = server.admin.as(key, headers);
  const tenant = manage(server, id);
  const model = async () =>
    (await server.admin.query('query ($id: ID!) { tenant(id: $id) { model } }', { id })).tenant.model;
  return {
    ...tenant,
    admin,
    model,
    edit: async (...edits) => (await admin.query(EDIT, { id, edits })).editModel.version,
    refusalToEdit: (...edits) => admin.refusal(EDIT, { id, edits }),
    planEdits: async (...edits) => (await admin.query(PLAN_EDITS, { id, edits })).planEdits,
    sdl: async (role = 'owner') =>
      (
        await fetch(`${tenant.base}/schema.graphql`, {
          headers: { authorization: `Bearer ${ADMIN_KEY}`, 'x-role': role },
        })
      ).text(),
    add: async (entity, values) =>
      tenant.query(
        'mutation ($entity: String!, $values: JSON!) { _createRecord(entity: $entity, values: $values) { id } }',
        { entity, values },
      ),
    under: async (role, claims = {}) => settingsOf(server, id, await sign({ tenant: id, role, ...claims })),
    heldBack: async () =>
      (await server.admin.query('query ($id: ID!) { tenant(id: $id) { heldBack } }', { id })).tenant.heldBack,
  };
}

/** A deployment with these bases. `close` stops each replica that it has had. */
export async function deploy(bases, more = {}) {
  const atEnd = [];
  const start = (each, options) =>
    startServer({
      schema: folder(filesOf(each), (end) => atEnd.push(end)),
      jwt: { secret: JWT_SECRET },
      ...more,
      ...options,
    });
  const server = await start(bases);
  return {
    ...server,
    signUp: async (base, own = {}) => settingsOf(server, (await server.tenant({ extends: base, ...own })).id),
    /** Starts another replica, which has these bases. */
    async release(next) {
      const replica = await start(next, { dbPrefix: server.dbPrefix });
      atEnd.unshift(replica.stop);
      return replica;
    },
    async close() {
      for (const end of atEnd) await end();
      await server.close();
    },
  };
}

/** One for a whole test file. */
export async function useVendor(bases) {
  const vendor = await deploy(bases);
  afterAll(vendor.close);
  return vendor;
}
