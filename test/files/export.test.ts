import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FIELD_TYPES } from '../../src/fields/field-types.ts';
import { files } from '../support/files.ts';
import { rest } from '../support/rest.ts';
import { useServer } from '../support/server.ts';
import { clear } from '../support/stored.ts';

const server = await useServer();

const awkward = fc.constantFrom(...`'"\\=+-@,;|\t\r\n \u00a0\u2028\ufeff[]{}.01eé😀`, 'true', 'null', 'sep=');
const text = fc.oneof(fc.string({ unit: awkward }), fc.string({ unit: 'binary' }));
const moment = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });

/** Values beyond a type's examples, for its first example, which has no rules. */
const MORE = {
  string: text,
  int: fc.integer(),
  float: fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.integer({ min: 1, max: 999_999 }).map((n) => n / 1000),
  ),
  bigint: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
  decimal: fc.tuple(fc.integer(), fc.stringMatching(/^\d{1,20}$/)).map((parts) => parts.join('.')),
  date: moment.map((date) => date.toISOString().slice(0, 10)),
  datetime: moment.map((date) => date.toISOString()),
  json: fc.oneof(text, fc.array(fc.dictionary(fc.constantFrom('a', '$b', 'c.d'), fc.oneof(text, fc.integer())))),
};

const columns = FIELD_TYPES.flatMap((type) =>
  type.examples.flatMap(({ options, values }, index) => {
    const one = fc.oneof(fc.constantFrom(...values), ...(index === 0 && MORE[type.name] ? [MORE[type.name]] : []));
    return [false, true].map((list) => ({
      name: `${type.name}${index}${list ? 'Many' : 'One'}`,
      definition: { type: type.name, ...options, list },
      values: fc.option(list ? fc.array(one, { maxLength: 3 }) : one),
    }));
  }),
);
const model = {
  entities: {
    Target: {},
    Sample: { fields: Object.fromEntries(columns.map(({ name, definition }) => [name, definition])) },
  },
};
const id = fc.oneof(
  fc.nat().map(String),
  text.filter(({ length }) => length > 0 && length < 100),
);
const record = fc.record({ id, ...Object.fromEntries(columns.map(({ name, values }) => [name, values])) });

test('export, then import, gives the same records for every field type', async () => {
  const [from, to] = [await server.tenant(model), await server.tenant(model)];
  const targets = FIELD_TYPES.find(({ storage }) => storage === 'id').examples[0].values.map((id) => ({ id }));
  for (const tenant of [from, to]) await rest(tenant).post('targets', targets);

  const records = fc.uniqueArray(record, { selector: ({ id }) => id, maxLength: 40, size: 'max' });
  await fc.assert(
    fc.asyncProperty(records, async (inputs) => {
      await clear(server, from, 'sample');
      expect((await rest(from).post('samples', inputs)).body).toHaveLength(inputs.length);
      const stored = await files(from).records('samples');
      expect(stored).toHaveLength(inputs.length);
      for (const format of ['jsonl', 'json', 'csv']) {
        await clear(server, to, 'sample');
        const answer = await files(to).importAll({
          [`samples.${format}`]: await files(from).export('samples', format),
        });
        expect(answer.detail).toBeUndefined();
        // A cell cannot tell empty text from no value.
        const blank = (key, value) => (format === 'csv' && key === 'string0One' && value === '' ? null : value);
        expect(await files(to).records('samples'), format).toEqual(JSON.parse(JSON.stringify(stored), blank));
      }
    }),
    { seed: 7, numRuns: 8, endOnFailure: true, examples: [[[]]] },
  );
});

test('an export of many batches has every record once, in id order', async () => {
  const api = files(await server.tenant({ entities: { Thing: {} } }));
  const ids = [...Array.from({ length: 2_500 }, (_, index) => String(index)), 'a', 'b'];
  await api.import('things', `id\n${ids.toReversed().join('\n')}`);
  expect((await api.records('things')).map(({ id }) => id)).toEqual(ids);
});
