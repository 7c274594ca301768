import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { arbitraryReads, INVERSES, idAt, MODEL, summariesOf, TIME_ZONES } from '../support/arbitrary-reads.ts';
import { Reference, toUnits } from '../support/reference.ts';
import { measure, useServer } from '../support/server.ts';

const SEED = 1;
const RUNS = 48;

const server = await useServer();
const listOf = (entity) => `${entity.toLowerCase()}s`;
const idsOf = (records) => records.map(({ id }) => ({ id }));
const check = (input, holds, numRuns = RUNS) =>
  fc.assert(fc.asyncProperty(fc.noBias(input), holds), { seed: SEED, numRuns, includeErrorInReport: true });

async function createWorld(sizes) {
  const any = arbitraryReads(sizes);
  const tenant = await server.tenant(MODEL);
  const records = {};
  for (const [entity, numRuns] of Object.entries(sizes)) {
    const rows = fc.sample(any.records(entity), { seed: SEED, numRuns, unbiased: true });
    records[entity] = rows.map((row, index) => ({ ...row, id: idAt(index) }));
    const create = `mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`;
    await tenant.query(create, { inputs: records[entity] });
  }
  return { any, tenant, reference: new Reference(MODEL, records) };
}

const small = await createWorld({ Team: 8, Item: 40 });
// A filter across a reference becomes a join where a few records are tested against many.
const lopsided = { Item: await createWorld({ Team: 400, Item: 10 }), Team: await createWorld({ Team: 8, Item: 300 }) };

const RELATION = new RegExp(`"(team|helpers|owner|supplier|backers|maker|${Object.keys(INVERSES).join('|')})"`);
const crossesReference = (where) => RELATION.test(JSON.stringify(where));

describe.each(['Item', 'Team'])('a filter on %s', (entity) => {
  const list = listOf(entity);
  const query = `query ($where: ${entity}Where!) {
    matching: ${list}(where: $where, first: 1000) { totalCount nodes { id } }
    others: ${list}(where: { not: $where }, first: 1000) { totalCount nodes { id } }
  }`;
  const splitsRecords = async ({ tenant, reference }, where) => {
    const all = reference.list(entity, {});
    const matching = reference.list(entity, { where });
    const others = all.filter((record) => !matching.includes(record));
    expect(await tenant.query(query, { where })).toEqual({
      matching: { totalCount: matching.length, nodes: idsOf(matching) },
      others: { totalCount: others.length, nodes: idsOf(others) },
    });
  };

  test('matches what the reference does, and `not` matches the rest', () =>
    check(small.any.where(entity), (where) => splitsRecords(small, where), RUNS * (entity === 'Item' ? 3 : 1)));

  test('gives the same answers as a join, as a list of ids and record by record', async () => {
    const world = lopsided[entity];
    const across = world.any.where(entity).filter(crossesReference);
    const { entries } = await measure(server.db(world.tenant), () =>
      check(across, (where) => splitsRecords(world, where), RUNS / 2),
    );
    const commands = entries.map(({ command }) => inspect(command, { depth: null }));
    for (const way of ['$lookup', '$in', '_evidence'])
      expect(commands.filter((text) => text.includes(way)).length).toBeGreaterThan(5);
  });
});

describe('a page', () => {
  const ARGUMENTS = { search: 'String', after: 'String', before: 'String', first: 'Int', last: 'Int', offset: 'Int' };
  const PAGE = 'totalCount nodes { id } pageInfo { hasNextPage hasPreviousPage }';

  function anyRequest({ any, reference }, entity) {
    const record = fc.constantFrom(...reference.all(entity));
    const size = fc.nat(6);
    const sometimes = (name, value) => fc.oneof(fc.constant({}), fc.record({ [name]: value }));
    const parts = [
      fc.record({ orderBy: any.orderBy(entity) }),
      sometimes('where', any.where(entity, 1)),
      fc.oneof(fc.constant({}), sometimes('offset', size)),
      fc.oneof(fc.record({ first: size }), fc.record({ last: size }), sometimes('first', size)),
      sometimes('after', record),
      sometimes('before', record),
    ];
    return fc.tuple(...parts).map((all) => {
      const request = Object.assign({}, ...all);
      if (!request.after || !request.before) return request;
      const [after, before] = reference.list(entity, { orderBy: request.orderBy }, [request.after, request.before]);
      return { ...request, after, before: before === after ? undefined : before };
    });
  }

  /** Asks for a page whose `after` and `before` are records, wherever `place` puts it in a query. */
  async function ask({ tenant }, entity, request, place) {
    const cursors = `query ($id: ID, $orderBy: [${entity}OrderBy!]) {
      list: ${listOf(entity)}(where: { id: { eq: $id } }, orderBy: $orderBy) { edges { cursor } }
    }`;
    const cursorOf = async (record) =>
      record && (await tenant.query(cursors, { id: record.id, orderBy: request.orderBy })).list.edges[0].cursor;
    const types = { ...ARGUMENTS, where: `${entity}Where`, orderBy: `[${entity}OrderBy!]` };
    const each = (write) => Object.keys(request).map(write).join(', ');
    const page = `(${each((name) => `${name}: $${name}`)}) { ${PAGE} }`;
    const variables = { ...request, after: await cursorOf(request.after), before: await cursorOf(request.before) };
    return tenant.query(`query (${each((name) => `$${name}: ${types[name]}`)}) { ${place(page)} }`, variables);
  }

  test('of a whole list has the order of the reference', () =>
    check(small.any.orderBy('Item'), async (orderBy) => {
      const { items } = await ask(small, 'Item', { orderBy }, (page) => `items${page}`);
      expect(items).toEqual(small.reference.page('Item', { orderBy }));
    }));

  test('has the records and the flags of the reference, whatever its bounds', () =>
    check(anyRequest(small, 'Item'), async (request) => {
      const { items } = await ask(small, 'Item', request, (page) => `items${page}`);
      expect(items).toEqual(small.reference.page('Item', request));
    }));

  test.each([
    ['Item', lopsided.Team],
    ['Team', lopsided.Item],
  ])('of %s across a reference is the same when it is found in several steps', (entity, world) => {
    const where = world.any.where(entity).filter(crossesReference);
    const orderBy = fc.constantFrom([], [{ id: 'DESC' }]);
    const record = fc.option(fc.constantFrom(...world.reference.all(entity)), { nil: undefined });
    const request = fc.record({ where, orderBy, after: record, first: fc.nat(60), offset: fc.nat(3) });
    const holds = async (request) => {
      const { list } = await ask(world, entity, request, (page) => `list: ${listOf(entity)}${page}`);
      expect(list).toEqual(world.reference.page(entity, request));
    };
    return check(request, holds, RUNS / 2);
  });

  test.each([
    ['few', small, RUNS],
    ['many', lopsided.Team, RUNS / 4],
  ])('of an inverse is that of each parent alone, among %s records', (_, world, runs) => {
    const requests = Object.entries(INVERSES).map(([inverse, source]) =>
      fc.tuple(fc.constant(inverse), anyRequest(world, source), fc.constantFrom(1, 8, 8)),
    );
    const holds = async ([inverse, request, parents]) => {
      const { reference } = world;
      const place = (page) => `teams(first: ${parents}) { nodes { id page: ${inverse}${page} } }`;
      const { teams } = await ask(world, INVERSES[inverse], request, place);
      expect(teams.nodes).toEqual(
        reference.page('Team', { first: parents }).nodes.map(({ id }) => ({
          id,
          page: reference.page(INVERSES[inverse], request, reference.children(inverse, id)),
        })),
      );
    };
    return check(fc.oneof(...requests), holds, runs);
  });

  test('of a search has the records in which each word begins a word', () =>
    check(
      fc.tuple(anyRequest(small, 'Item'), small.any.search),
      async ([rest, search]) => {
        const { items } = await ask(small, 'Item', { ...rest, search }, (page) => `items${page}`);
        expect(items).toEqual(small.reference.page('Item', { ...rest, search }));
      },
      RUNS / 2,
    ));
});

describe('figures', () => {
  const { any, tenant, reference } = small;
  const summaries = summariesOf(MODEL.entities.Item.fields);
  const namesOf = (isWanted) => summaries.filter((field) => isWanted(field.type, field)).map(({ name }) => name);
  const exact = namesOf((type) => type === 'bigint' || type === 'decimal');
  const numbers = [...exact, ...namesOf((type) => type === 'int' || type === 'float')];
  const ordered = namesOf((type, field) => field.ordered || (type !== 'boolean' && type !== 'enum'));
  const measures = { sum: numbers, avg: numbers, min: ordered, max: ordered };
  const selectionOf = (parts) => Object.entries(parts).map(([part, names]) => `${part} { ${names.join(' ')} }`);
  // `10.5` and `10.50` are one number.
  const asNumbers = (answer) =>
    JSON.parse(JSON.stringify(answer), (name, value) => (exact.includes(name) && value ? toUnits(value) : value));
  const where = fc.oneof(fc.constant({}), any.where('Item', 1));

  test('over a filter are those of the reference', () =>
    check(
      where,
      async (where) => {
        const query = `query ($where: ItemWhere) { itemsAggregate(where: $where) { count ${selectionOf(measures)} } }`;
        const { itemsAggregate } = await tenant.query(query, { where });
        const records = reference.list('Item', { where });
        expect(asNumbers(itemsAggregate)).toEqual(reference.aggregate('Item', records, measures));
      },
      RUNS / 2,
    ));

  const UNITS = ['HOUR', 'DAY', 'WEEK', 'MONTH', 'QUARTER', 'YEAR'];
  const groupsMatch = async (request, measures) => {
    const key = request.by.map(({ field }) => field);
    const query = `query ($where: ItemWhere, $by: [ItemAggregateBy!]!, $orderBy: [ItemAggregateOrderBy!], $first: Int, $timeZone: String) {
      itemsGroups(where: $where, by: $by, orderBy: $orderBy, first: $first, timeZone: $timeZone) {
        count ${selectionOf({ key, ...measures })}
      }
    }`;
    const { itemsGroups } = await tenant.query(query, request);
    expect(asNumbers(itemsGroups)).toEqual(reference.groups('Item', request, measures));
  };

  test('in groups are those of the reference, in its order', () => {
    const direction = fc.constantFrom('ASC', 'DESC');
    const orderOn = (part, names) =>
      fc.tuple(fc.constantFrom(...names), direction).map(([name, way]) => ({ [part]: { [name]: way } }));
    const key = fc.oneof(
      fc.record({ field: fc.constantFrom(...namesOf(() => true)) }),
      fc.record({ field: fc.constantFrom('day', 'moment'), unit: fc.constantFrom(...UNITS) }),
    );
    const request = fc.uniqueArray(key, { minLength: 1, maxLength: 2, selector: ({ field }) => field }).chain((by) => {
      const parts = Object.entries({ ...measures, key: by.map(({ field }) => field) });
      const order = fc.oneof(fc.record({ count: direction }), ...parts.map(([part, names]) => orderOn(part, names)));
      const first = fc.option(fc.nat(5), { nil: undefined, freq: 2 });
      const timeZone = fc.constantFrom(...TIME_ZONES);
      return fc.record({ by: fc.constant(by), where, orderBy: fc.array(order, { maxLength: 2 }), first, timeZone });
    });
    return check(request, (request) => groupsMatch(request, measures), RUNS / 2);
  });

  test.each(TIME_ZONES)('by date follow the wall clock of %s', async (timeZone) => {
    for (const unit of UNITS) await groupsMatch({ by: [{ field: 'moment', unit }], timeZone }, {});
  });
});
