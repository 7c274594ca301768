import { Decimal128 } from 'mongodb';
import { expect, inject, onTestFinished, test } from 'vitest';
import { IS_POOLED, measure, startServer, useServer } from '../support/server.ts';
import { openSlowLink } from '../support/slow-link.ts';
import { collectionOf, placeOf, stored } from '../support/stored.ts';

const server = await useServer();

const MODEL = `
entities:
  Vital Signs:
    fields:
      taken_at: { type: datetime, index: true }
      Email: { type: string, unique: true, ignoreCase: true }
      note: { type: string, search: true }
      price: decimal
      previous: { type: ref, to: Vital Signs }
      device: { type: union, variants: { Scale: { fields: { Model No: string } } } }
      blank: string
    indexes: [{ fields: [previous, -takenAt] }]
`;

const CREATE = `mutation {
  createVitalSigns(input: {
    id: 7, takenAt: "2024-03-01 09:30", email: "A@B", note: "Crème brûlée", price: "1.50", previousId: 7, device: {scale: {modelNo: "S"}}, blank: null
  }) { id }
}`;

test("a document is flat and readable, and the product's keys begin with an underscore", async () => {
  const tenant = await server.tenant(MODEL);
  await tenant.query(CREATE);
  const [document] = await (await collectionOf(server, tenant, 'vitalsigns')).all();
  expect(document).toEqual({
    _id: 7,
    takenat: new Date('2024-03-01T09:30:00Z'),
    email: 'A@B',
    _lower_email: 'a@b',
    note: 'Crème brûlée',
    _words_note: ['creme', 'brulee'],
    price: new Decimal128('1.50'),
    previous: 7,
    device: { scale: { modelno: 'S' } },
    _version: 1,
    _createdAt: expect.any(Date),
    _updatedAt: expect.any(Date),
    _epoch: expect.any(Number),
  });
  expect(await server.mongo.db(server.dbPrefix).collection('meta').findOne({ _id: 'format' })).toEqual({
    _id: 'format',
    version: 2,
  });
});

test.skipIf(IS_POOLED)('there is an index for each ref, unique, index and search field, and no other', async () => {
  const indexes = await server
    .db(await server.tenant(MODEL))
    .collection('vitalsigns')
    .indexes();
  expect(indexes.map(({ key, unique }) => `${JSON.stringify(key)}${unique ? ' unique' : ''}`).sort()).toEqual([
    '{"_id":1}',
    '{"_lower_email":1,"_id":1}',
    '{"_lower_email":1} unique',
    '{"_words_note":1}',
    '{"previous":1,"_id":1}',
    '{"previous":1,"takenat":-1,"_id":-1}',
    '{"takenat":1,"_id":1}',
  ]);
});

test('a record is in each of those indexes, and in no other', async () => {
  const tenant = await server.tenant(MODEL);
  await tenant.query(CREATE);
  expect((await stored(server, tenant)).vitalsigns.indexes).toEqual([
    '_lower_email _id',
    '_words_note',
    'previous _id',
    'previous takenat _id',
    'takenat _id',
    'unique _lower_email',
  ]);
});

test('no write touches a key outside the model', async () => {
  const tenant = await server.tenant(MODEL);
  await tenant.query(CREATE);
  const { collection, one } = await placeOf(server, tenant, 'vitalsigns');
  await collection.updateOne(one(7), { $set: { foreign: 1, 'device.scale.foreign': 2 } });
  await tenant.query(`mutation {
    updateVitalSigns(id: 7, input: {note: null}) { id }
    upsertVitalSigns(input: {id: 7, device: {scale: {modelNo: "T"}}}) { id }
  }`);
  const document = await collection.findOne(one(7));
  expect(document).toMatchObject({ foreign: 1, device: { scale: { modelno: 'T', foreign: 2 } } });
  expect(Object.keys(document).filter((key) => key.includes('note'))).toEqual([]);
});

// In the pool every write is a transaction, so as to pass a gate.
test.skipIf(IS_POOLED)('a plain create or update is one command, acknowledged by a majority', async () => {
  const tenant = await server.tenant('entities: { Note: { fields: { text: string } } }');
  const query = 'mutation { createNote(input: {id: 1}) { id } updateNote(id: 1, input: {text: "a"}) { text } }';
  const { entries } = await measure(server.db(tenant), () => tenant.query(query));
  expect(entries.map(({ command }) => command.writeConcern.w)).toEqual(['majority', 'majority']);
});

test('a wrong password is named as the cause, and not repeated', async () => {
  const mongodbUri = inject('mongoUri').replace(/\/\/([^@/]*@)?/, '//nobody:hunter2@');
  const { message } = await startServer({ mongodbUri }).catch((error) => error);
  expect(message).toContain('refused the user or password');
  expect(message).not.toContain('hunter2');
});

test('a start outlasts a first greeting that gets no answer', async () => {
  const link = await openSlowLink(inject('mongoUri'));
  const stalled = link.stallAt(/ismaster|hello/i);
  const started = await startServer({ mongodbUri: `${link.uri}&serverSelectionTimeoutMS=1000` });
  onTestFinished(() => started.close().finally(link.close));
  await stalled;
  expect((await fetch(`${started.url}/readyz`)).status).toBe(200);
});
