import { expect } from 'vitest';
import { manage, notes } from '../support/changes.ts';
import { range } from '../support/fill.ts';
import { entryOf } from '../support/stored.ts';

export const FIELDS = {
  n: 'int',
  code: { type: 'string', unique: true },
  parent: { type: 'ref', to: 'Note', onDelete: 'setNull' },
};
export const MOVE =
  'mutation ($id: ID!, $to: Storage!) { moveTenant(tenant: $id, to: $to) { storage migration { done } } }';
export const WAYS = [
  ['DEDICATED', 'POOLED'],
  ['POOLED', 'DEDICATED'],
];
export const entering = (phase) => new RegExp(`findAndModify.*phase\\0.{4}${phase}\\0`, 's');
export const move = ({ admin }, { id }, to) => admin.query(MOVE, { id, to });

/** `server` must put new tenants in databases of their own. */
export function tenantsOf(server) {
  const about = async ({ id }, fields) => (await server.admin.query(`{ tenant(id: "${id}") { ${fields} } }`)).tenant;

  let made = 0;
  async function tenantIn(storage, count = 3) {
    const id = `moving-${made++}`;
    const apply =
      'mutation ($id: ID!, $model: JSON!, $storage: Storage) { applyModel(tenant: $id, model: $model, storage: $storage) { storage } }';
    expect(await server.admin.query(apply, { id, model: notes(FIELDS), storage })).toEqual({ applyModel: { storage } });
    const tenant = manage(server, id);
    await tenant.create(range(count).map((n) => ({ n: 0, code: `c${n + 1}` })));
    return tenant;
  }

  async function expectOnlyIn(storage, tenant) {
    const { pool } = await entryOf(server, tenant);
    const collections = await server.db(tenant).listCollections().toArray();
    expect([await about(tenant, 'storage migration { done }'), Boolean(pool), collections.length > 0]).toEqual([
      { storage, migration: null },
      storage === 'POOLED',
      storage === 'DEDICATED',
    ]);
  }

  return { about, tenantIn, expectOnlyIn };
}
