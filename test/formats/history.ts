// What a user did to make the dumps beside this file. Like them, it never changes.
import { manage, notes } from '../support/changes.ts';

const ORDER_FIELDS = `
      customer: { type: ref, to: Customer, required: true, onDelete: cascade, inverse: orders }
      Watcher IDs: { type: ref, to: Customer, list: true, onDelete: setNull, inverse: false }
      status: { type: enum, values: [on hold, 1-9], default: on hold, index: true }
      count: { type: int, min: 0 }
      weight: float
      serial: bigint
      price: { type: decimal, scale: 2 }
      paid: boolean
      due: date
      placed_at: datetime
      tags: { type: string, list: true, ignoreCase: true, search: true }
      Größe (cm): int
      2024: int
      extra: json
      raw: { type: json, keys: preserve }
      payment: { type: union, variants: { Card: { fields: { Last Four: string } }, Cash: { fields: { tip: float } } } }`;

const ORDER_INDEXES = '[{ fields: [customer, -placedAt], unique: true }]';

export const FILES = {
  'base/core.yaml': `
entities:
  Customer:
    fields:
      name: { type: string, required: true, search: true }
      email: { type: string, format: email, unique: true, ignoreCase: true }`,
  'shop.yaml': `
extends: core
entities:
  Order:
    fields: ${ORDER_FIELDS}
      lines: { type: object, list: true, fields: { sku: string, bin: string } }
      memo: string
      size: string
      legacy: string
    indexes: ${ORDER_INDEXES}
  Coupon: { fields: { code: { type: string, unique: true } } }`,
  'gone.yaml': 'entities: { Note: { fields: { text: string } } }',
};

/** It renames `memo`, retypes `size`, removes `legacy`, `lines.bin` and `Coupon`, and adds a role. */
export const SECOND_VERSION = `
extends: core
roles:
  clerk: { Order: { read: { where: { paid: { eq: true } }, fields: [price] } } }
entities:
  Order:
    indexes: ${ORDER_INDEXES}
    fields: ${ORDER_FIELDS}
      lines: { type: object, list: true, fields: { sku: string } }
      comment: { type: string, renamedFrom: memo }
      size: int`;

export const CUSTOMERS = [
  { id: '1', name: 'Zoë Øst', email: 'Zoe@Example.com' },
  { id: '123456789012345', name: 'ΟΔΥΣΣΕΥΣ', email: null },
  { id: '007', name: '山田 太郎', email: null },
];

/** Those of the first order's values that both versions have. */
export const LASTING_VALUES = {
  customerId: '1',
  watcherIds: ['007', '123456789012345'],
  status: 'on hold',
  count: 0,
  weight: 2,
  serial: '-9223372036854775808',
  price: '987654321987654.50',
  paid: true,
  due: '1969-07-20',
  placedAt: '2024-03-01T09:30:00.123Z',
  tags: ['Crème Brûlée', 'GIFT'],
  grosseCm: 180,
  _2024: 1,
  extra: { a: [1, 1.5, null, { b: false }] },
  raw: { $ref: 'a', 'B.c': { _bsontype: '100%' } },
  payment: { card: { lastFour: '0042' } },
};

export const CHANGED_VALUES = { lines: [{ sku: 'A', bin: '7' }], memo: '$memo', size: '12', legacy: 'kept' };

export const FIRST_PAGE = '{ customers(orderBy: [{ email: DESC }], first: 1) { pageInfo { endCursor } } }';

/**
 * `server` has applied `FILES`, and reaches MongoDB through `link`. `take` is called while one tenant's change is
 * under way. Gives what it took, and what the clients were left holding.
 */
export async function liveThroughHistory(server, link, take) {
  const [shop, gone, midway] = ['shop', 'gone', 'midway'].map((id) => manage(server, id));
  await shop.create(CUSTOMERS, 'Customer');
  const order = { ...LASTING_VALUES, ...CHANGED_VALUES, status: 'ON_HOLD' };
  await shop.create([order, { customerId: '007' }], 'Order');
  await shop.create([{ code: 'SPRING' }], 'Coupon');
  await Promise.all([shop.apply(SECOND_VERSION), gone.delete()]);
  await shop.query('mutation { updateOrder(id: 2, input: { size: 3 }) { id } }');
  const kept = {
    ownerKey: (await shop.createKey()).key,
    clerkKey: (await shop.createKey('clerk')).key,
    pageCursor: (await shop.query(FIRST_PAGE)).customers.pageInfo.endCursor,
    changeCursor: (await shop.query('{ _changeCursor }'))._changeCursor,
  };

  await midway.apply(notes({ n: 'string' }));
  await midway.create([{ n: '1' }, { n: '2' }]);
  const atTheSwitch = link.stallAt(/findAndModify.*phase\0.{4}switch\0/s);
  const applying = midway.apply(notes({ n: 'int' }));
  const release = await atTheSwitch;
  const databases = await take().finally(release);
  await applying;
  return { kept, databases };
}
