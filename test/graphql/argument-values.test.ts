import fc from 'fast-check';
import { buildSchema, getArgumentValues, parse } from 'graphql';
import { expect, test } from 'vitest';
import { argumentValues } from '../../src/graphql/argument-values.ts';

const schema = buildSchema(`
  input Either @oneOf { n: Int, kind: Kind }
  enum Kind { A }
  input Needy { n: Int!, kind: Kind! = A }
  input Item { n: Int, kind: Kind = A, item: Item, items: [Item], needy: [Needy!], either: Either }
  type Query { field(item: Item, items: [Item!]! = [], n: Int = 1): Int }
`);

test('arguments that are written out get the values, and the errors, that graphql-js gives them', () => {
  const member = (name, value) => value.map((text) => `${name}: ${text}`);
  const object = (members) => fc.shuffledSubarray(members).chain((some) => fc.tuple(...some).map((all) => `{${all}}`));
  const odd = fc.constantFrom('null', '$missing', '$nothing');
  const mostly = (value) => fc.oneof({ arbitrary: value, weight: 6 }, odd);
  const listOf = (item) =>
    mostly(
      fc.oneof(
        item,
        fc.array(mostly(item), { maxLength: 2 }).map((items) => `[${items}]`),
      ),
    );
  const leaves = [member('n', mostly(fc.constantFrom('1', '$one'))), member('kind', mostly(fc.constant('A')))];
  const item = (depth) => {
    const inner = depth ? [member('item', mostly(item(depth - 1))), member('items', listOf(item(depth - 1)))] : [];
    return object([...leaves, ...inner, member('needy', listOf(object(leaves))), member('either', object(leaves))]);
  };
  const { field } = schema.getQueryType().getFields();
  const property = fc.property(item(1), listOf(item(0)), (one, many) => {
    const [node] = parse(`{ field(item: ${one}, items: ${many}) }`).definitions[0].selectionSet.selections;
    const outcome = (read) => {
      try {
        const { item, items, n } = read(field, node, { one: 1, nothing: null });
        return JSON.stringify([item, items, n]);
      } catch (error) {
        return error.message;
      }
    };
    expect(outcome(argumentValues)).toBe(outcome(getArgumentValues));
  });
  fc.assert(property, { seed: 1, numRuns: 1_000 });
});
