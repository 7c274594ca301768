import { describe, expect, test } from 'vitest';
import { useServer } from '../support/server.ts';

const server = await useServer();

const MODEL = `
entities:
  Person:
    fields:
      name: { type: string, required: true, maxLength: 10 }
      email: { type: string, format: email, unique: true, ignoreCase: true }
      age: { type: int, min: 0 }
      active: { type: boolean, default: true }
      status: { type: enum, values: [in care, gone], default: in care }
      badge: { type: string, immutable: true }
      tags: { type: string, list: true, minItems: 1, maxItems: 2 }
      address:
        type: object
        fields:
          city: { type: string, required: true }
          zip: string
          country: { type: string, default: NO }
          plot: { type: int, immutable: true }
          spot: { type: object, fields: { floor: int, door: string } }
      device: { type: union, variants: { Scale: { fields: { model: string, kg: int } }, Probe: { fields: { site: string } } } }
  Falsy:
    fields:
      count: { type: int, required: true, min: 0 }
      flag: { type: boolean, required: true }
      text: { type: string, required: true }
  Seat:
    fields: { row: int, number: int, price: { type: decimal, unique: true }, codes: { type: string, list: true, unique: true } }
    indexes: [{ fields: [row, number], unique: true }]
`;

const CREATE = 'mutation ($input: PersonCreateInput!) { createPerson(input: $input) { id _version _values } }';
const CREATE_MANY = 'mutation ($inputs: [PersonCreateInput!]!) { createManyPeople(inputs: $inputs) { id name } }';
const UPDATE = `mutation ($id: ID!, $input: PersonUpdateInput!, $ifVersion: Int) {
  updatePerson(id: $id, input: $input, ifVersion: $ifVersion) { _version _createdAt _updatedAt _values }
}`;

const tenant = await server.tenant(MODEL);
const create = async (input) => (await tenant.query(CREATE, { input })).createPerson;
const update = async (id, input, ifVersion = undefined) =>
  (await tenant.query(UPDATE, { id, input, ifVersion })).updatePerson;
const read = async (id) =>
  (await tenant.query('query ($id: ID!) { person(id: $id) { _version _values } }', { id })).person;
const faults = ({ issues }) => issues.map(({ path, rule }) => `${path.join('.')} ${rule}`).sort();

describe('create', () => {
  test('fills in defaults, the id and the system fields', async () => {
    const [first, second] = [
      await create({ name: 'Ann' }),
      await create({ name: 'Bo', active: null, address: { city: 'Oslo' } }),
    ];
    expect(first).toMatchObject({ _version: 1, _values: { active: true, status: 'in care', age: null } });
    expect(second._values).toMatchObject({ active: null, address: { city: 'Oslo', country: 'NO', zip: null } });
    expect(second.id > first.id).toBe(true);
    expect((await read(second.id))._values).toEqual(second._values);
  });

  test.each([
    [7, '7'],
    ['007', '007'],
    ['a/b $c.d', 'a/b $c.d'],
    ['9'.repeat(16), '9'.repeat(16)],
    ['😀'.repeat(128), '😀'.repeat(128)],
  ])('takes the id %j', async (given, id) => {
    expect((await create({ id: given, name: 'Ann' })).id).toBe(id);
    expect(await read(id)).not.toBeNull();
    expect(await tenant.refusal(CREATE, { input: { id, name: 'Bo' } })).toMatchObject({
      code: 'CONFLICT',
      issues: [{ path: ['id'], rule: 'unique' }],
    });
  });

  test('lists every failing field, and writes nothing', async () => {
    const input = { id: 'bad', name: 'Far too long', email: 'nobody', age: -1, tags: [] };
    const refusal = await tenant.refusal(CREATE, { input });
    expect(refusal.code).toBe('BAD_USER_INPUT');
    expect(faults(refusal)).toEqual(['age min', 'email format', 'name maxLength', 'tags minItems']);
    expect(await read('bad')).toBeNull();
  });

  test("lists the model's rules beside the faults that GraphQL itself would stop at", async () => {
    const input = {
      nmae: 'Ann',
      age: -1,
      active: 'yes',
      status: 'AWAY',
      address: {},
      device: { scale: {}, probe: {} },
    };
    const refusal = await tenant.refusal(CREATE, { input });
    expect(faults(refusal)).toEqual([
      'active type',
      'address.city required',
      'age min',
      'device oneOf',
      'name required',
      'nmae unknown',
      'status values',
    ]);
    expect(refusal.issues[0].message).toContain('Did you mean "name"?');
  });

  test('0, false and "" are values', async () => {
    const { createFalsy } = await tenant.query(
      'mutation { createFalsy(input: {count: 0, flag: false, text: ""}) { id } }',
    );
    const { falsy } = await tenant.query('query ($id: ID!) { falsy(id: $id) { count flag text } }', createFalsy);
    expect(falsy).toEqual({ count: 0, flag: false, text: '' });
    expect(
      faults(await tenant.refusal('mutation { createFalsy(input: {count: -1, flag: false, text: ""}) { id } }')),
    ).toEqual(['count min']);
  });

  test('createMany keeps the order given, and is all or none', async () => {
    const inputs = ['m3', 'm1', 'm2'].map((id) => ({ id, name: id }));
    expect((await tenant.query(CREATE_MANY, { inputs })).createManyPeople).toEqual(inputs);
    expect((await tenant.query(CREATE_MANY, { inputs: [] })).createManyPeople).toEqual([]);
    const wrong = [{ id: 'm4', name: 'ok' }, { name: 'Far too long' }, { name: 'ok', age: -1 }];
    expect(faults(await tenant.refusal(CREATE_MANY, { inputs: wrong }))).toEqual(['1.name maxLength', '2.age min']);
    const taken = [
      { id: 'm4', name: 'ok' },
      { id: 'm1', name: 'ok' },
    ];
    expect(faults(await tenant.refusal(CREATE_MANY, { inputs: taken }))).toEqual(['1.id unique']);
    expect(await read('m4')).toBeNull();
  });

  test('a failed field does not wipe out the answer of one that committed', async () => {
    const { data, errors } = await tenant.send(`mutation {
      a: createPerson(input: {id: "kept", name: "Ann"}) { id }
      b: createPerson(input: {name: "Far too long"}) { id }
    }`);
    expect(data).toEqual({ a: { id: 'kept' }, b: null });
    expect(errors).toMatchObject([{ path: ['b'] }]);
  });
});

describe('update', () => {
  test('keeps what is omitted, clears on null, and never brings a default back', async () => {
    const { id } = await create({ name: 'Ann', age: 3, active: false, status: 'GONE' });
    expect((await update(id, { age: null, status: null }))._values).toMatchObject({
      name: 'Ann',
      age: null,
      active: false,
      status: null,
    });
    expect((await update(id, { name: '$age' }))._values).toMatchObject({ name: '$age', active: false, status: null });
    expect(faults(await tenant.refusal(UPDATE, { id, input: { name: null } }))).toEqual(['name required']);
  });

  test('an unsupplied variable inside an input leaves its field alone', async () => {
    const { id } = await create({ name: 'Ann', age: 3 });
    const query =
      'mutation ($id: ID!, $a: String, $b: Int) { updatePerson(id: $id, input: {name: $a, age: $b}) { name age } }';
    expect(await tenant.query(query, { id, a: 'Bo' })).toEqual({ updatePerson: { name: 'Bo', age: 3 } });
  });

  test('merges objects at every depth, and checks the merged record', async () => {
    const { id } = await create({ name: 'Ann' });
    expect(faults(await tenant.refusal(UPDATE, { id, input: { address: { zip: '1' } } }))).toEqual([
      'address.city required',
    ]);
    await update(id, { address: { city: 'Oslo', country: 'SE', spot: { floor: 2, door: 'A' } } });
    await update(id, { address: { zip: '0150', spot: { door: null } } });
    expect((await read(id))._values.address).toEqual({
      city: 'Oslo',
      zip: '0150',
      country: 'SE',
      plot: null,
      spot: { floor: 2, door: null },
    });
    expect(faults(await tenant.refusal(UPDATE, { id, input: { address: { city: null } } }))).toEqual([
      'address.city required',
    ]);
    expect((await update(id, { address: null }))._values.address).toBeNull();
  });

  test('replaces lists and unions', async () => {
    const { id } = await create({ name: 'Ann', tags: ['a', 'b'], device: { scale: { model: 'S', kg: 1 } } });
    await update(id, { tags: ['c'], device: { scale: { kg: 2 } } });
    expect((await read(id))._values).toMatchObject({ tags: ['c'], device: { scale: { model: null, kg: 2 } } });
    await update(id, { device: { probe: { site: 'ear' } } });
    const { person } = await tenant.query(
      'query ($id: ID!) { person(id: $id) { device { __typename ... on PersonDeviceProbe { site } } } }',
      { id },
    );
    expect(person.device).toEqual({ __typename: 'PersonDeviceProbe', site: 'ear' });
  });

  test('an immutable field cannot change, nor be cleared with its object', async () => {
    const { id } = await create({ name: 'Ann', badge: 'B', address: { city: 'Oslo', plot: 1 } });
    expect(faults(await tenant.refusal(UPDATE, { id, input: { badge: 'C' } }))).toEqual(['badge immutable']);
    for (const address of [{ plot: 2 }, null]) {
      expect(faults(await tenant.refusal(UPDATE, { id, input: { address } }))).toEqual(['address.plot immutable']);
    }
    expect((await update(id, { address: { plot: 1, zip: '1' } }))._version).toBe(2);
  });

  test('the version counts changes, and ifVersion guards them', async () => {
    const { id } = await create({ name: 'Ann', address: { city: 'Oslo' } });
    const changed = await update(id, { age: 1 }, 1);
    expect(changed._version).toBe(2);
    expect(changed._updatedAt >= changed._createdAt).toBe(true);
    for (const same of [{}, { age: 1 }, { email: null }, { address: { city: 'Oslo' } }])
      expect(await update(id, same)).toEqual(changed);
    for (const input of [{ age: 2 }, { address: { zip: '1' } }]) {
      expect(await tenant.refusal(UPDATE, { id, input, ifVersion: 1 })).toMatchObject({
        code: 'CONFLICT',
        issues: [{ rule: 'ifVersion' }],
      });
    }
    expect((await tenant.refusal(UPDATE, { id: 'nobody', input: { age: 1 } })).code).toBe('NOT_FOUND');
  });

  test('parallel updates of one record lose nothing', async () => {
    const { id } = await create({ name: 'Ann', address: { city: 'Oslo' } });
    const inputs = Array.from(
      { length: 20 },
      (_, n) => [{ age: n }, { address: { zip: `${n}` } }, { address: { spot: { floor: n } } }][n % 3],
    );
    const versions = await Promise.all(inputs.map(async (input) => (await update(id, input))._version));
    expect(versions.sort((a, b) => a - b)).toEqual(inputs.map((_, n) => n + 2));
    const number = expect.any(Number);
    expect((await read(id))._values).toMatchObject({
      age: number,
      address: { zip: expect.any(String), spot: { floor: number } },
    });
  });

  test('of parallel updates from one version, exactly one wins', async () => {
    const { id } = await create({ name: 'Ann' });
    const answers = await Promise.all(
      Array.from({ length: 10 }, (_, age) => tenant.send(UPDATE, { id, input: { age }, ifVersion: 1 })),
    );
    expect(answers.map(({ errors }) => errors?.[0].extensions.code ?? 'won').sort()).toEqual([
      ...Array(9).fill('CONFLICT'),
      'won',
    ]);
  });
});

describe('delete', () => {
  const DELETE =
    'mutation ($id: ID!, $ifVersion: Int) { deletePerson(id: $id, ifVersion: $ifVersion) { __typename name } }';

  test('gives the record as it was', async () => {
    const { id } = await create({ name: 'Ann' });
    expect((await tenant.refusal(DELETE, { id, ifVersion: 2 })).code).toBe('CONFLICT');
    expect(await tenant.query(DELETE, { id, ifVersion: 1 })).toEqual({
      deletePerson: { __typename: 'Person', name: 'Ann' },
    });
    expect(await read(id)).toBeNull();
    expect((await tenant.refusal(DELETE, { id })).code).toBe('NOT_FOUND');
  });

  test('half of a surrogate pair is not the id U+FFFD', async () => {
    await create({ id: '\ufffd', name: 'Ann' });
    expect(await read('\ud83d')).toBeNull();
    expect((await tenant.refusal(DELETE, { id: '\ud83d' })).code).toBe('NOT_FOUND');
  });
});

describe('unique', () => {
  const SEAT = 'mutation ($input: SeatCreateInput!) { createSeat(input: $input) { id } }';

  test('ignores records with no value', async () => {
    for (const input of [{}, { price: null }, { row: 1, codes: [] }, { row: 1, codes: [] }])
      await tenant.query(SEAT, { input });
    expect(await tenant.query('{ seats { totalCount } }')).toEqual({ seats: { totalCount: 4 } });
  });

  test.each([
    [{ row: 2, number: 1 }, { row: 2, number: 1 }, 'row and number'],
    [{ price: '1.5' }, { price: '1.50' }, 'price'],
    [{ codes: ['a', 'b'] }, { codes: ['c', 'b'] }, 'codes'],
  ])('after %j refuses %j', async (first, second, names) => {
    await tenant.query(SEAT, { input: first });
    const refusal = await tenant.refusal(SEAT, { input: second });
    expect(refusal).toMatchObject({ code: 'CONFLICT', message: expect.stringContaining(`the same ${names}.`) });
  });

  test('under ignoreCase refuses another case, on create and update, and reads back as written', async () => {
    const first = await create({ name: 'Ann', email: 'Ÿb@example.com' });
    const { id } = await create({ name: 'Bo' });
    const input = { name: 'Bo', email: 'ÿB@EXAMPLE.COM' };
    expect(faults(await tenant.refusal(CREATE, { input }))).toEqual(['email unique']);
    expect(faults(await tenant.refusal(UPDATE, { id, input }))).toEqual(['email unique']);
    expect((await read(first.id))._values.email).toBe('Ÿb@example.com');
    await update(first.id, { email: null });
    expect((await update(id, input))._values.email).toBe(input.email);
  });

  test('of parallel creates of one value, one succeeds', async () => {
    const input = { name: 'Ann', email: 'race@example.com' };
    const send = (_, n) =>
      n % 2 ? tenant.send(CREATE, { input }) : tenant.send(CREATE_MANY, { inputs: [{ name: 'Bo' }, input] });
    const answers = await Promise.all(Array.from({ length: 20 }, send));
    expect(answers.map(({ errors }) => errors?.[0].extensions.code ?? 'won').sort()).toEqual([
      ...Array(19).fill('CONFLICT'),
      'won',
    ]);
  });
});

describe('exact numbers', async () => {
  const exact = await server.tenant('entities: { Sum: { fields: { big: bigint, amount: decimal, extra: json } } }');
  const post = async (variables) => {
    const body = `{"query": "mutation ($input: SumCreateInput!) { createSum(input: $input) { big amount } }", "variables": {"input": ${variables}}}`;
    const headers = { 'content-type': 'application/json', authorization: 'Bearer the-admin-key-of-the-tests' };
    return (await fetch(exact.url, { method: 'POST', headers, body })).json();
  };

  test('a literal keeps every digit', async () => {
    const query =
      'mutation { createSum(input: {big: 9007199254740993, amount: 987654321987654.54321}) { big amount } }';
    expect((await exact.query(query)).createSum).toEqual({ big: '9007199254740993', amount: '987654321987654.54321' });
  });

  test.each([
    ['big', '9007199254740993'],
    ['big', '-9223372036854775807'],
    ['amount', '987654321987654.54321'],
    ['amount', '0.10000000000000000001'],
  ])('%s: the JSON number %s keeps every digit', async (field, digits) => {
    expect((await post(`{"${field}": ${digits}}`)).data.createSum[field]).toBe(digits);
  });

  test.each([
    '{"big": 9007199254740992}',
    '{"amount": 0.30000000000000004}',
    '{"extra": {"id": 9007199254740993}}',
    '{"extra": 1e999}',
  ])('%s is refused rather than rounded', async (input) => {
    expect((await post(input)).errors).toMatchObject([{ extensions: { code: 'BAD_USER_INPUT' } }]);
  });
});
