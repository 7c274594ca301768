// The model that most kinds use, and ways to fill it.
import { FULL, graphql, named, rest, times } from './requests.ts';

export const MODEL = {
  entities: {
    Book: {
      fields: {
        lane: { type: 'int', index: true },
        n: 'int',
        text: 'string',
        title: { type: 'string', ignoreCase: true },
        words: { type: 'string', search: true },
        mail: { type: 'string', pattern: '[a-z]{1,255}@' },
        numbers: { type: 'int', list: true },
        parts: { type: 'object', list: true, fields: { a: 'int' } },
        extra: 'json',
      },
    },
    Page: {
      fields: { n: 'int', text: 'string', book: { type: 'ref', to: 'Book', onDelete: 'cascade', inverse: 'pages' } },
    },
  },
};

const WIDE = { fields: named(500, 'f', 'int') };
export const WIDE_MODEL = { entities: { Row: WIDE } };
export const LARGEST_MODEL = { entities: named(11, 'E', WIDE) };

export const create = (input) =>
  graphql('mutation ($input: BookCreateInput!) { createBook(input: $input) { id } }', { input });

/** The requests that store `count` records, as many to a request as the limits allow. */
export function fill(entity, count, make) {
  const sample = JSON.stringify(make(count));
  const objects = sample.split(/[[{]/).length;
  const size = Math.max(1, Math.floor(Math.min(1_000, FULL / (Buffer.byteLength(sample) + 20), 100_000 / objects)));
  return times(Math.ceil(count / size), (batch) =>
    rest(
      'POST',
      `${entity}?_fields=id`,
      times(Math.min(size, count - batch * size), (n) => make(batch * size + n)),
    ),
  );
}
