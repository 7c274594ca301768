import { describe, expect, test } from 'vitest';
import { useServer } from '../support/server.ts';
import { stored } from '../support/stored.ts';

const server = await useServer();

const namesOf = async (tenant) =>
  (await tenant.query('{ _model { entities { fields { name } } } }'))._model.entities[0].fields.map(({ name }) => name);
const modelOf = (fields) => ({ entities: { Row: { fields } } });
const CREATE = 'mutation ($input: RowCreateInput!) { createRow(input: $input) { _values } }';

test('any name becomes a stable legal one, answers to both, and is stored under its fold', async () => {
  const names = [
    ['PatientID', 'patientId', 'patientid'],
    ['Body Mass (g)', 'bodyMassG', 'bodymassg'],
    ['debit-account-id', 'debitAccountId', 'debitaccountid'],
    ['FiscalYear', 'fiscalYear', 'fiscalyear'],
    ['ACCOUNT_NO', 'accountNo', 'accountno'],
    ['HTTPStatus', 'httpStatus', 'httpstatus'],
    ['imageURLs', 'imageUrls', 'imageurls'],
    ['line 1', 'line1', 'line1'],
    ['3dModel', '_3dModel', '3dmodel'],
    ['2fa', '_2fa', '2fa'],
    ['__x', 'x', 'x'],
    ['a.b', 'aB', 'ab'],
    ['$a', 'a', 'a'],
    ['seo:title', 'seoTitle', 'seotitle'],
    ['größe', 'grosse', 'größe'],
    ['имя', 'imya', 'имя'],
    ['名前', 'mingQian', '名前'],
    ['created_at', 'createdAt', 'createdat'],
    ...['type', 'version', 'length', 'constructor', 'then', 'true'].map((word) => [word, word, word]),
    ['toString', 'toString', 'tostring'],
    ['__proto__', 'proto', 'proto'],
  ];
  const tenant = await server.tenant(modelOf(Object.fromEntries(names.map(([declared]) => [declared, 'string']))));
  const column = (index) => Object.fromEntries(names.map((row) => [row[index], row[1]]));
  expect(await namesOf(tenant)).toEqual(names.map(([, name]) => name));
  for (const index of [0, 1, 2])
    expect((await tenant.query(CREATE, { input: column(index) })).createRow._values).toEqual(column(1));
  expect((await stored(server, tenant)).row.documents[0]).toMatchObject(column(2));

  // An inherited member of JavaScript's objects is never read as a value.
  await tenant.query(CREATE, { input: { id: 'empty' } });
  await tenant.query('mutation ($input: RowUpdateInput!) { updateRow(id: "empty", input: $input) { id } }', {
    input: { type: 't' },
  });
  const query = 'query ($where: RowWhere) { rows(where: $where) { nodes { constructor toString length } } }';
  const { rows } = await tenant.query(query, { where: { constructor: { isNull: true } } });
  expect(JSON.stringify(rows.nodes)).toBe('[{"constructor":null,"toString":null,"length":null}]');
});

describe('variables', async () => {
  const tenant = await server.tenant(`
entities:
  Row:
    fields:
      first_name: string
      created_at: string
      parent_id: { type: ref, to: Row }
      Home Address: { type: object, list: true, fields: { Zip Code: string } }
      Growth $: { type: int, apiName: growthDollars }
      Growth %: { type: int, apiName: growthPercent }
      extra: json
`);

  test('match by fold at every depth, in inputs, filters and orderings', async () => {
    await tenant.query(CREATE, {
      input: { ID: '1', 'First Name': 'Ann', home_address: [{ ZIP_CODE: '1' }], EXTRA: { Outer: [{ INNER: 'Kept' }] } },
    });
    await tenant.query(CREATE, { input: { Id: '2', 'ｆｉｒｓｔ－ｎａｍｅ': 'Bo', Parent: '1' } });
    const query =
      'query ($where: RowWhere, $by: [RowOrderBy!]) { rows(where: $where, orderBy: $by) { nodes { firstName extra } } }';
    const where = {
      OR: [
        { 'home-address': { SOME: { zipcode: { EQ: '1' } } }, Extra: { Path: 'OUTER.0.Inner', eq: 'Kept' } },
        { PARENT: { FIRST_NAME: { starts_with: 'A' } }, parent_id: { eq: '1' } },
      ],
    };
    expect((await tenant.query(query, { where, by: [{ FIRST_NAME: 'DESC' }] })).rows.nodes).toEqual([
      { firstName: 'Bo', extra: null },
      { firstName: 'Ann', extra: { outer: [{ inner: 'Kept' }] } },
    ]);
  });

  test.each([
    [{ first_name: 'a', firstName: 'b' }, '"first_name" and "firstName"'],
    [{ parent: '1', parentId: '1' }, '"parent" and "parentId"'],
    [{ homeAddress: [{ zipCode: '1', 'ZIP CODE': '2' }] }, '"zipCode" and "ZIP CODE"'],
    [{ extra: [{ Key: 1, key: 2 }] }, '"Key" and "key"'],
  ])('two spellings of one key are refused, naming both: %j', async (input, both) => {
    expect(await tenant.refusal(CREATE, { input })).toMatchObject({
      code: 'BAD_USER_INPUT',
      message: expect.stringContaining(both),
    });
  });

  test('fields that share a fold match only exactly', async () => {
    const { createRow } = await tenant.query(CREATE, { input: { 'Growth $': 1, growth_percent: 2 } });
    expect(createRow._values).toMatchObject({ growthDollars: 1, growthPercent: 2 });
    expect((await tenant.refusal(CREATE, { input: { growth: 1 } })).issues).toMatchObject([{ rule: 'unknown' }]);
  });

  test("the product's own names never fold into the tenant's", async () => {
    expect((await tenant.refusal(CREATE, { input: { _createdAt: 'x' } })).issues).toMatchObject([{ rule: 'unknown' }]);
    const query = 'query ($where: RowWhere) { rows(where: $where) { totalCount } }';
    expect((await tenant.query(query, { where: { _createdAt: { isNull: true } } })).rows.totalCount).toBe(0);
    expect((await tenant.query(query, { where: { _created_at: { isNull: true } } })).rows.totalCount).toBeGreaterThan(
      0,
    );
  });

  test("a document's text stays case-sensitive", async () => {
    expect((await tenant.refusal('{ rows { nodes { FirstName } } }')).message).toContain(
      'Cannot query field "FirstName"',
    );
  });
});
