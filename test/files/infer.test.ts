import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { withDataFiles } from '../../src/cli/open-data-files.ts';
import { inferModel } from '../../src/files/infer/infer-model.ts';
import { folder, runCommand } from '../support/command.ts';
import { files } from '../support/files.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';
import { STYLE, xlsx } from '../support/xlsx.ts';

const server = await useServer();

function infer(contents, options = {}) {
  const dir = folder(contents);
  const paths = Object.keys(contents).map((name) => join(dir, name));
  return withDataFiles(paths, (opened, scratch) =>
    inferModel(opened, scratch, { options, limits: resolveLimits(), onRow() {} }),
  );
}

/** The entities that are inferred, once the same files have been imported under them. */
async function inferAndImport(contents) {
  const model = await infer(contents);
  const answer = await files(await server.tenant(model)).importAll(contents);
  expect(answer.detail).toBeUndefined();
  return model.entities;
}

test('each column gets the narrowest type that loses nothing', async () => {
  const columns = [
    [['1', '-5', ''], 'int'],
    [['1', '9007199254740993'], 'bigint'],
    [['1', '123456789012345678901234567890'], 'decimal'],
    [['1.5', '2', '1.5e-7'], 'float'],
    [['3,75', '1.234,50'], { type: 'decimal', scale: 2 }],
    [['0.1234567890123456789', '1'], 'decimal'],
    [[`${'9'.repeat(33)}.00`], 'decimal'],
    [['00501', '10001'], 'string'],
    [['1e5', '1'], 'string'],
    [['+4712345678'], 'string'],
    [['555 123 456'], 'string'],
    [['192.168.100.200'], 'string'],
    [['1.2.10'], 'string'],
    [['3,75', '3.75'], 'string'],
    [['Yes', 'FALSE'], 'boolean'],
    [['25/03/2024', '2024-01-02'], 'date'],
    [['2024-01-02', '2024-01-02 09:30'], 'datetime'],
    [['2024-01-02T09:30:00.123456Z'], 'string'],
    [['2024-02-31'], 'string'],
    [['[1, 2]', '[]'], { type: 'int', list: true }],
    [['[1]', '{}'], { type: 'json', keys: 'preserve' }],
    [['[sic]'], 'string'],
    [[''], 'string'],
  ];
  const rows = [
    columns.map((_, index) => `c${index}`),
    ...[0, 1, 2].map((row) => columns.map(([cells]) => cells[row] ?? '')),
  ];
  const { Thing } = await inferAndImport({
    'things.csv': `Things of 2024\n\n${rows.map((row) => row.join(';')).join('\n')}`,
  });
  expect(Object.values(Thing.fields)).toEqual(columns.map(([, type]) => type));
});

test('long numbers in JSON keep their digits, also those that a double happens to hold', async () => {
  const [long, sum] = ['1234567890123456800', '12345678901234.56'];
  const contents = {
    'posts.jsonl': `{"id": ${long}, "postId": ${long}, "seen": [{"by": ${long}}], "sum": ${sum}}`,
    'likes.csv': `users\n[${long}]`,
  };
  const api = files(await server.tenant(await infer(contents)));
  expect((await api.importAll(contents)).detail).toBeUndefined();
  expect(await api.records('posts')).toEqual([{ id: long, postId: long, seen: [{ by: long }], sum }]);
  expect(await api.records('likes')).toMatchObject([{ users: [long] }]);
});

test('one header beside a row index is not taken for a title', async () => {
  expect((await infer({ 'things.csv': ',name\n0,pen\n1,ink' })).entities.Thing.fields).toEqual({ name: 'string' });
});

test('a column refers to another file only if it holds nothing but its ids', async () => {
  expect(
    await inferAndImport({
      'people.csv': 'PersonId,boss_person_id,team,team_id\n1,2,Red,a\n2,,Red,a\n',
      'Team.tsv': 'id\tperson_id\na\t404\n',
      'team members.csv': 'TeamId,PersonId\na,1\na,2\n',
      'visits.csv': 'visit_id,note\n1,a\n1,b\n',
    }),
  ).toEqual({
    Person: {
      fields: {
        boss_person_id: { type: 'ref', to: 'Person' },
        team: 'string',
        team_id: { type: 'ref', to: 'Team', apiName: 'team2' },
      },
    },
    Team: { fields: { person_id: 'int' } },
    TeamMember: {
      fields: { TeamId: { type: 'ref', to: 'Team' }, PersonId: { type: 'ref', to: 'Person' } },
      indexes: [{ fields: ['TeamId', 'PersonId'], unique: true }],
    },
    Visit: { fields: { visit_id: 'int', note: 'string' } },
  });
});

test('awkward names give a model that is accepted', async () => {
  const headers = ['Growth $', 'Growth %', '#', 'or', 'имя', '2fa', 'constructor', 'No.', 'address.city', '_version'];
  const entities = await inferAndImport({
    'Date.csv': `${headers}\n${headers.map(() => 'x')}\n`,
    'größen.csv': 'a\n1\n',
  });
  expect(entities.Date.fields).toMatchObject({
    'Growth %': { apiName: 'growth2' },
    address: { type: 'object', fields: { city: 'string' } },
  });
});

test('JSON keeps its shapes, and a workbook gives an entity for each sheet', async () => {
  const order = {
    id: 1,
    at: '2024-03-01',
    zip: '501',
    ship: { City: 'Oslo' },
    lines: [{ n: 1.5 }],
    any: 1,
    map: { 1: 2 },
  };
  const day = [`s="${STYLE.date}"`, '<v>45376</v>'];
  expect(
    await inferAndImport({
      'orders.jsonl': [order, { ...order, id: 2, any: 'one', ship: null }]
        .map((each) => JSON.stringify(each))
        .join('\n'),
      'book.xlsx': xlsx({
        Refunds: [
          ['OrderId', 'on', 'full'],
          [2, day, true],
        ],
        Rates: [['rate'], [1.234]],
      }),
    }),
  ).toEqual({
    Order: {
      fields: {
        ...{ at: 'date', zip: 'string', ship: { type: 'object', fields: { City: 'string' } } },
        lines: { type: 'object', fields: { n: 'float' }, list: true },
        ...{ any: { type: 'json', keys: 'preserve' }, map: { type: 'json', keys: 'preserve' } },
      },
    },
    Refund: { fields: { OrderId: { type: 'ref', to: 'Order' }, on: 'date', full: 'boolean' } },
    Rate: { fields: { rate: { type: 'decimal', scale: 3 } } },
  });
});

test.each([
  [{ 'a.csv': 'on\n03/04/2024\n' }, /a\.csv: .*--date-order/],
  [{ 'a.csv': 'id\n1\n1\n' }, /rows 2 and 3 have the same id/],
  [{ 'a.csv': 'x,x\n1,2\n' }, /two columns/],
  [{ 'person.csv': 'x\n1\n', 'people.csv': 'x\n1\n' }, /gives the entity Person already/],
])('%j is refused', async (contents, message) => {
  await expect(infer(contents)).rejects.toThrow(message);
});

describe('the commands', () => {
  const env = { TENANTQL_ADMIN_KEY: ADMIN_KEY };

  test('take spreadsheets to an API and back', async () => {
    const cwd = folder({
      'größe (1).csv': 'id;price;sold\n1;3,75;03/04/2024\n',
      'bad.csv': 'id;price\n2;1,50\n3;free\n',
    });
    const flags = ['--entity', 'Item', '--date-order', 'dmy'];
    const { stdout } = await runCommand(['infer', 'größe (1).csv', ...flags], { cwd });
    expect(stdout).toBe(
      'entities:\n  Item:\n    fields:\n      price: { type: decimal, scale: 2 }\n      sold: date\n',
    );
    const tenant = await server.tenant(stdout);
    const run = (command, ...args) => runCommand([command, tenant.id, ...args, '--url', server.url], { cwd, env });

    const [good, bad] = await Promise.all([
      run('import', 'größe (1).csv', ...flags),
      run('import', 'bad.csv', ...flags),
    ]);
    expect(good).toMatchObject({ code: 0, stdout: 'größe (1).csv -> Item: 1 created.\n' });
    expect(good.stderr).toContain('Rows written: 1 of 1\n');
    expect(bad).toMatchObject({ code: 1, stdout: '' });
    expect(bad.stderr).toMatch(/bad\.csv, row 3, column B \(price\): .*"free"\. \[type\]\nNothing was written/);

    const [exported, unknown] = await Promise.all([run('export', 'items'), run('export', 'itmes')]);
    expect(exported.stdout).toMatch(/^id,price,sold,_version,_createdAt,_updatedAt\n1,3\.75,2024-04-03,1,[^\n]*\n$/);
    expect(unknown).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('no entity "itmes"') });
  });
});

test("import finds the entity of a file whose name is one of GraphQL's own", async () => {
  const names = ['subscriptions', 'Dates', 'queries', 'mutation'];
  const entities = await inferAndImport(Object.fromEntries(names.map((name) => [`${name}.csv`, 'plan\nbasic'])));
  expect(Object.keys(entities).sort()).toEqual(['Date', 'Mutation', 'Query', 'Subscription']);
});
