import { describe, expect, test } from 'vitest';
import { files } from '../support/files.ts';
import { rest } from '../support/rest.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { clear, collectionOf } from '../support/stored.ts';
import { xlsx } from '../support/xlsx.ts';

// Small batches make small files span several.
const server = await useServer({ limits: { BATCH: 3, RECORD_SIZE: 5_000 } });

const tenant = await server.tenant(`
entities:
  Team:
    fields:
      name: { type: string, unique: true, ignoreCase: true }
      lead: { type: ref, to: Person, onDelete: setNull, inverse: leads }
  Person:
    fields:
      name: { type: string, required: true, minLength: 2 }
      email: { type: string, unique: true }
      codes: { type: string, list: true, unique: true }
      status: { type: enum, values: [new, old], default: new }
      team: { type: ref, to: Team, onDelete: setNull, inverse: members }
      boss: { type: ref, to: Person, onDelete: setNull }
      address: { type: object, fields: { city: string, zip: { type: string, maxLength: 5 } } }
  Node:
    fields:
      parent: { type: ref, to: Node, required: true, onDelete: cascade }
      next: { type: ref, to: Node, onDelete: setNull, inverse: previous }
  Seat:
    fields: { row: int, letter: string, note: string }
    indexes: [{ fields: [row, letter], unique: true }]
roles:
  oslo:
    Person:
      read: { where: { address: { city: { eq: Oslo } } }, except: [email] }
      create: { where: { address: { city: { eq: Oslo } } }, except: [email] }
  reader:
    Person: { read: true }
`);
const api = files(tenant);
const ENTITIES = ['Nodes', 'Seats', 'People', 'Teams'];
const lines = (...rows) => `${rows.join('\n')}\n`;
const column = async (entity, name) => (await api.records(entity)).map((record) => record[name]);

async function startWith(contents = {}) {
  await clear(server, tenant, 'node', 'seat', 'person', 'team');
  if (Object.keys(contents).length) expect((await api.importAll(contents)).faults).toEqual([]);
}

async function resumeTokenOf(path, body) {
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, accept: 'application/x-ndjson' };
  const response = await fetch(`${tenant.base}/import/${path}`, { method: 'POST', headers, body });
  return /"resume":"(\w+)"/.exec(await response.text())?.[1];
}

describe('rows find their records', () => {
  test('by id, so a second run changes nothing', async () => {
    const file = lines('\ufeffPersonId,name,status,address.city,address.zip', '1,Ann,,Oslo,0171', '2,Bob,old,,');
    await startWith({ 'people.csv': file });
    expect(await api.records('people')).toMatchObject([
      { id: '1', status: 'new', address: { city: 'Oslo', zip: '0171' } },
      { id: '2', status: 'old', address: null },
    ]);
    const before = await api.export('people');
    expect((await api.import('people', file)).files).toMatchObject([{ created: 0, updated: 0, unchanged: 2 }]);
    expect(await api.export('people')).toBe(before);
  });

  test('a column that is absent is kept, and a blank cell clears', async () => {
    await startWith({ 'people.csv': lines('id,name,email,address', '1,Ann,a@x,"{""city"":""Oslo"",""zip"":""1""}"') });
    const { files } = await api.import('people', lines('id,name,email,address.city', '1,Ann,,Rome', ',New,,'));
    expect(files).toMatchObject([{ created: 1, updated: 1 }]);
    expect(await api.records('people')).toMatchObject([
      { email: null, address: { city: 'Rome', zip: '1' } },
      { name: 'New' },
    ]);
  });

  test('by the key that --on names', async () => {
    await startWith({ 'people.csv': lines('id,name,email', '1,Ann,a@x') });
    await api.import('people', lines('name,email', 'Anna,a@x', 'Bob,b@x'), { on: 'EMAIL' });
    expect(await column('people', 'name')).toEqual(['Anna', 'Bob']);
    expect((await api.import('people', lines('name,email', 'Cy,'), { on: 'email' })).faults).toEqual(['B2 required']);
    expect((await api.import('people', lines('name', 'Cy'), { on: 'name' })).detail).toMatch(/unknown unique field/);
  });

  test('without a key, a row that repeats a record is unchanged, and one that differs conflicts', async () => {
    const file = lines('row,letter,note', '1,A,window', '1,B,', '2,A,');
    await startWith({ 'seats.csv': file });
    expect((await api.import('seats', file)).files).toMatchObject([{ created: 0, unchanged: 3 }]);
    expect((await api.import('seats', lines('row,letter,note', '2,B,', '1,A,aisle'))).faults).toEqual(['A3 unique']);
  });
});

describe('every file is checked before anything is written', () => {
  const STORED = {
    'people.csv': lines('id,name,email,codes', '9,Old,old@x,"[""k""]"'),
    'teams.csv': lines('id,name', '9,Red'),
  };
  const good = ['1,Ann,,', '2,Bob,,', '3,Cyd,,', '4,Dee,,'];
  const people = (...rows) => ({ 'people.csv': lines('id,name,email,team', ...good, ...rows) });

  test.each([
    ['rules', people('5,X,,', '', '6,,,'), ['B6 minLength', 'B8 required']],
    [
      'rows under a title and a cell of two lines',
      { 'people.csv': lines('sep=;', 'Staff', '', 'name;email', '"A\nB";', 'X;') },
      ['A5 minLength'],
    ],
    ['a member', { 'people.csv': lines('name,address.zip', 'Ann,123456') }, ['B2 maxLength']],
    ['a missing target', people('5,Eve,,404'), ['D6 to']],
    ['a repeated id', people('1,Eve,,'), ['A6 unique']],
    ['a repeated value', people('5,Eve,e@x,', '6,Fay,,', '7,Gus,e@x,'), ['C8 unique']],
    ['a stored value', people('5,Eve,old@x,'), ['C6 unique']],
    ['a stored value in another case', { ...people(), 'teams.csv': lines('name', 'RED') }, ['A2 unique']],
    [
      'an item of a unique list',
      {
        'people.jsonl': lines(
          '{"name":"Ann","codes":["a","a"]}',
          '{"name":"Bob","codes":["b","k"]}',
          '{"name":"Cyd","codes":["a"]}',
        ),
      },
      ['2 unique', '3 unique'],
    ],
    [
      'a value repeated in another file',
      { ...people('5,Eve,e@x,'), 'Person.csv': lines('name,email', 'Fay,e@x') },
      ['B2 unique'],
    ],
    ['a record that is too large', people(`5,${'x'.repeat(6_000)},,`), ['6 limit']],
    ['an unknown column', { 'people.csv': lines('name,emial,,', 'Ann,a,,b') }, ['B1 unknown', 'D2 unknown']],
    [
      'an unknown key',
      { 'people.json': '[{"name":"Ann"},{"name":"Bob","NAME":"B","emial":1}]' },
      ['2 unknown', '2 duplicate'],
    ],
    ['a file that names no entity', { ...people(), 'staff.csv': 'name\nAnn' }, []],
  ])('%s', async (_, contents, faults) => {
    await startWith(STORED);
    const before = await Promise.all(ENTITIES.map((entity) => api.export(entity)));
    const answer = await api.importAll(contents);
    expect([answer.status >= 400, answer.faults]).toEqual([true, faults]);
    expect(await Promise.all(ENTITIES.map((entity) => api.export(entity)))).toEqual(before);
  });

  test('--dry-run counts, and writes nothing', async () => {
    await startWith();
    expect(await api.importAll(people(), { dryRun: '' })).toMatchObject({ dryRun: true, files: [{ created: 4 }] });
    expect(await api.records('people')).toEqual([]);
  });

  test('--skip-bad and --ignore-unknown write the rest, and say what they left out', async () => {
    await startWith();
    const file = lines('id,name,boss,shoe', '1,Ann,2,', '2,Bob,5,', '3,Cyd,4,', '4,Dee,,', '5,X,,');
    expect((await api.import('people', file, { skipBad: true })).detail).toMatch(/--ignore-unknown/);
    const answer = await api.import('people', file, { skipBad: true, ignoreUnknown: true });
    expect(answer.files).toMatchObject([{ created: 2, skipped: 3, ignoredColumns: ['shoe'] }]);
    expect(answer.faults).toEqual(['B6 minLength', 'C3 to', 'C2 to']);
    expect(await column('people', 'id')).toEqual(['3', '4']);
  });
});

describe('references', () => {
  const CYCLE = {
    'people.csv': lines(
      'id,name,team,boss',
      '1,Ann,t,7',
      '2,Bob,,1',
      '3,Cyd,,3',
      '4,Dee,,',
      '5,Eve,,',
      '6,Fay,,',
      '7,Gus,t,1',
      ',Hal,t,8',
      '8,Ida,,',
    ),
    'teams.csv': lines('id,lead', 't,7'),
  };

  test('may point at later rows and files, in cycles', async () => {
    await startWith(CYCLE);
    expect(await column('people', 'bossId')).toEqual(['7', '1', '3', null, null, null, '1', null, '8']);
    expect(await column('people', 'teamId')).toEqual(['t', null, null, null, null, null, 't', null, 't']);
    expect(await column('teams', 'leadId')).toEqual(['7']);
  });

  test('a required target is written first, and a short cycle together', async () => {
    const parents = [2, 3, 4, 5, 6, 7, 7, 9, 8];
    await startWith({ 'nodes.csv': lines('id,parent', ...parents.map((parent, index) => `${index + 1},${parent}`)) });
    expect(await column('nodes', 'parentId')).toEqual(parents.map(String));
  });

  test('the rows of required cycles have their optional references filled in like any other', async () => {
    const cycles = ['1,2,', '2,1,9', '3,4,', '4,3,9', '5,6,', '6,5,9', '7,8,', '8,7,9'];
    await startWith({ 'nodes.csv': lines('id,parent,next', ...cycles, '10,10,', '11,11,', '9,9,') });
    expect((await column('nodes', 'nextId')).filter(Boolean)).toHaveLength(4);
  });

  test('a required cycle that no batch holds is refused', async () => {
    await startWith();
    const { detail } = await api.import('nodes', lines('id,parent', '0,0', '1,2', '2,3', '3,4', '4,1'));
    expect(detail).toMatch(/cycle of references/);
    expect(await api.records('nodes')).toEqual([]);
  });

  test('a workbook loads each sheet that names an entity', async () => {
    await startWith({
      'staff.xlsx': xlsx({
        People: [
          ['name', 'team'],
          ['Ann', 1],
        ],
        Teams: [['id'], [1]],
      }),
    });
    expect(await column('people', 'teamId')).toEqual(['1']);
  });
});

test('an import that stops says how to finish, and is finished without duplicates', async () => {
  await startWith();
  const file = lines('name,boss', ...Array.from({ length: 20 }, (_, index) => `Person ${index},`), 'Last,gone');
  await api.import('people', lines('id,name', 'gone,Gone'));
  // MongoDB holds the writes back until the target of the last row has been deleted, after the check found it.
  const session = server.mongo.startSession();
  session.startTransaction();
  const people = await collectionOf(server, tenant, 'person');
  await people.remove(['gone'], { session });
  const lanes = Array.from({ length: 16 }, (_, lane) => `person ${lane}`);
  await people.lock(lanes, { session });
  const headers = { authorization: `Bearer ${ADMIN_KEY}`, accept: 'application/x-ndjson' };
  const response = await fetch(`${tenant.base}/import/people`, { method: 'POST', headers, body: file });
  let text = '';
  for await (const piece of response.body.pipeThrough(new TextDecoderStream())) {
    text += piece;
    if (text.includes('"writing"') && session.inTransaction()) await session.commitTransaction();
  }
  await session.endSession();
  const { detail } = JSON.parse(text.trim().split('\n').at(-1)).problem;
  expect(detail).toMatch(/row 22, column B \(boss\): there is no Person.*\nThe import stopped after 18 of 21 rows/);

  const resume = /--resume (\w+)/.exec(detail)[1];
  expect((await api.import('people', `${file}More,\n`, { resume })).detail).toMatch(/the very files/);
  await api.import('people', lines('id,name', 'gone,Back'));
  expect((await api.import('people', file, { resume })).files).toMatchObject([{ created: 3, unchanged: 18 }]);
  expect(await api.records('people')).toHaveLength(22);
});

test.each([
  ['no column of ids', 'name\nAnn', true],
  ['a blank id', 'id,name\n1,Ann\n,Bob', true],
  ['a null id', '{"id": null, "name": "Ann"}', true],
  ['an id in each row', 'id,name\n1,Ann', false],
])('an import with %s says whether finishing it would take a token', async (_, body, takesToken) => {
  await startWith();
  expect(Boolean(await resumeTokenOf('people', body))).toBe(takesToken);
});

test('a token does not give the ids of one sheet to the rows of another', async () => {
  await startWith();
  const book = xlsx({ March: [['name'], ['Ann']], April: [['name'], ['Bob']] });
  const resume = await resumeTokenOf('people?sheet=March', book);
  expect((await api.import('people', book, { sheet: 'April', resume })).detail).toMatch(/the very files/);
  expect((await api.import('people', book, { sheet: 1, resume })).files).toMatchObject([{ unchanged: 1 }]);
});

test('an option that is given twice is refused', async () => {
  const twice = [
    ['dryRun', 'true'],
    ['dryRun', 'false'],
  ];
  expect((await api.import('people', 'name\nAnn', twice)).faults).toEqual(['duplicate']);
});

test('an import follows a change of model that is made while it is uploaded', async () => {
  const fields = { code: { type: 'string', unique: true }, size: 'int' };
  const changing = await server.tenant({ entities: { Box: { fields } } });
  await files(changing).import('boxes', lines('code,size', 'a,1'));
  async function* body() {
    yield Buffer.from('code,size\n');
    await changing.apply({ entities: { Box: { fields: { ...fields, size: 'bigint', note: 'string' } } } });
    yield Buffer.from('a,2\nb,3\n');
  }
  await files(changing).import('boxes', body(), { on: 'code' });
  expect(await files(changing).records('boxes')).toMatchObject([{ size: '2' }, { size: '3' }]);
});

test('a role imports and exports only its part', async () => {
  await startWith({
    'people.csv': lines('id,name,email,address.city', '1,Ann,a@x,Oslo', '2,Bob,b@x,Rome', '6,Fay,,Rome'),
  });
  const oslo = files(tenant, (await tenant.createKey('oslo')).key);
  const file = lines('id,name,address.city,boss', '3,Cyd,Oslo,1', '4,Dee,Rome,', '5,Eve,Oslo,6', '2,Bob,Oslo,');
  expect((await oslo.import('people', file)).faults).toEqual(['3 where', 'D4 to', 'A5 unique']);
  expect((await oslo.import('people', lines('name,email', 'Cyd,c@x'))).faults).toContain('B1 unknown');
  expect(await column('people', 'id')).toEqual(['1', '2', '6']);
  await oslo.import('people', file, { skipBad: true });
  expect((await oslo.records('people')).map(({ id, email }) => [id, email])).toEqual([
    ['1', undefined],
    ['3', undefined],
  ]);
  expect(await oslo.export('people')).not.toMatch(/email|@/);
  expect((await oslo.import('teams', 'name\nRed')).status).toBe(404);
  expect((await files(tenant, (await tenant.createKey('reader')).key).import('people', file)).status).toBe(403);
});

test('exported text never runs as a formula', async () => {
  await startWith();
  const notes = ['=1+1', '+1', '-1', '@a', '\tx', ' =1', "'=1", 'a;=1', '＝1'];
  for (const [id, note] of notes.entries()) await rest(tenant).post('seats', { id, row: -id, note });
  const csv = await api.export('seats');
  expect(
    csv
      .split('\n')
      .slice(1, -1)
      .map((line) => line.split(',').slice(1, 4).join()),
  ).toEqual([
    "0,,'=1+1",
    "-1,,'+1",
    "-2,,'-1",
    "-3,,'@a",
    `-4,,"'\tx"`,
    "-5,,' =1",
    "-6,,''=1",
    '-7,,"a;=1"',
    "-8,,'＝1",
  ]);
  expect((await api.import('seats', csv)).files).toMatchObject([{ unchanged: notes.length }]);
});
