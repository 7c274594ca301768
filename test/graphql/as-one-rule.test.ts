import { BREAK, buildSchema, parse, specifiedRules, validate } from 'graphql';
import { expect, test } from 'vitest';
import { asOneRule } from '../../src/graphql/as-one-rule.ts';

const schema = buildSchema(`
  input Ask { n: Int!, more: [Ask!] }
  type Thing { name: String, next(ask: Ask): Thing }
  type Query { thing(id: ID!): Thing }
`);

test.each([
  '{ thing { nam next name { a } } other }',
  'query A ($a: Thing, $a: Int, $b: Nope) { thing(id: $c, id: 1, no: 2) @no { ...F } } query A { __typename } { thing }',
  '{ thing(id: [1]) { next(ask: { more: [{ n: "a" }, { n: 1, n: null, m: [[2]] }] }) { name: next { name } name } } }',
  '{ thing(id: 1) { ...A ... on Query { __typename } } } fragment A on Thing { ...A } fragment B on Int { a } type T { a: Int }',
])('finds the faults that graphql-js does, in its order: %s', (text) => {
  const expected = validate(schema, parse(text));
  expect(expected.length).toBeGreaterThan(3);
  expect(validate(schema, parse(text), [asOneRule(specifiedRules)])).toEqual(expected);
});

test('a rule that skips a node, or stops, does so for itself alone', () => {
  const visitsOf = (join) => {
    const visits = [];
    const rules = [undefined, false, BREAK].flatMap((result) =>
      ['enter', 'leave'].map((when) => () => {
        const note = (step) => (node) => {
          visits.push([result, when, step, node.kind]);
          return step === when && node.name?.value === 'next' ? result : undefined;
        };
        return { enter: note('enter'), leave: note('leave') };
      }),
    );
    validate(schema, parse('{ thing(id: 1) { next { name } name } }'), join(rules));
    return visits;
  };
  expect(visitsOf((rules) => [asOneRule(rules)])).toEqual(visitsOf((rules) => rules));
});
