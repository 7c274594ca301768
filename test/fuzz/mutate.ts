import fc from 'fast-check';

const WORDS = [
  ...['id', 'name', 'n', 'kind', 'tags', 'extra', 'place', 'city', 'owner', 'ownerId', 'items', 'Item', 'Owner', 'at'],
  ...['and', 'or', 'not', 'eq', 'in', 'lt', 'isNull', 'contains', 'ignoreCase', 'some', 'every', 'path', 'ASC'],
  ...['type', 'fields', 'to', 'list', 'default', 'values', 'unique', 'apiName', 'renamedFrom', 'where', 'set'],
  ...['string', 'decimal', 'date', 'ref', 'object', 'union', 'json', 'enum', 'MONTH', '$claims.x', 'Query'],
  ...[
    '__proto__',
    'constructor',
    'toString',
    '_bsontype',
    '_id',
    '_version',
    '$where',
    '$ref',
    '$name',
    'a.b',
    '.',
    '0',
  ],
  ...['', ' ', '\0', '\ud800', '\n', 'İ', 'ß', '名前', '(', '\\', '1e999', '-0', 'NaN', '9223372036854775808', '1.5'],
  ...['0000-00-00', '2024-02-30', '9999-12-31T23:59:60-23:59', 'Mars/Base', '1'.repeat(40), 'x'.repeat(40_000)],
];
const NUMBERS = [0, 1, -1, 0.5, 2 ** 31, 2 ** 53, 1e308, 5e-324];

const word = fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...WORDS) }, fc.string({ unit: 'binary', maxLength: 6 }));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    word,
    word,
    fc.constantFrom(null, true, false, ...NUMBERS),
    fc.array(tie('value'), { maxLength: 2 }),
    fc.array(fc.tuple(word, tie('value')), { maxLength: 2 }).map(Object.fromEntries),
  ),
}));
const edit = fc.record({
  at: fc.nat(),
  kind: fc.constantFrom('replace', 'replace', 'rename', 'add', 'remove'),
  word,
  value,
});

const isHolder = (each) => typeof each === 'object' && each !== null;
const sizeOf = (each) =>
  isHolder(each) ? Object.values(each).reduce((sum: number, member) => sum + 1 + sizeOf(member), 0) : 0;

function applyEdit(whole, { at, kind, word, value }) {
  let left = at % (sizeOf(whole) || 1);
  const walk = (holder) => {
    if (!isHolder(holder)) return holder;
    const entries = Object.entries(holder).flatMap(([key, member]) => {
      if (left-- !== 0) return [[key, walk(member)]];
      if (kind === 'remove') return [];
      if (kind === 'add')
        return [
          [key, member],
          [word, value],
        ];
      return [kind === 'rename' ? [word, member] : [key, value]];
    });
    return Array.isArray(holder) ? entries.map(([, member]) => member) : Object.fromEntries(entries);
  };
  return walk(whole);
}

/** A good value with one or two faults in it, which gets further into a parser than noise does. */
export const mutated = (...seeds) =>
  fc
    .tuple(fc.constantFrom(...seeds), fc.array(edit, { minLength: 1, maxLength: 2 }))
    .map(([seed, edits]) => edits.reduce(applyEdit, seed));

/** A good text with a part of it cut out, or replaced. */
export const spliced = (...seeds) =>
  fc
    .tuple(fc.constantFrom(...seeds), fc.nat(), fc.nat(6), fc.oneof(word, fc.constantFrom(...'{}[]:,&*!|>-#"$@%=')))
    .map(
      ([text, at, cut, put]) =>
        text.slice(0, at % text.length) + put.slice(0, 300) + text.slice((at % text.length) + cut),
    );
