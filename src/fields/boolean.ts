import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';

export function parseBoolean(input: unknown): boolean | Misfit {
  if (typeof input === 'boolean') return input;
  const text = typeof input === 'string' && input.toLowerCase();
  return text === 'true' || text === 'false' ? text === 'true' : expected('true or false', input);
}

export const boolean: FieldType = defineFieldType({
  name: 'boolean',
  options: {},
  storage: 'bool',
  scalar: 'Boolean',
  operators: 'equality',
  compare: (a: boolean, b: boolean) => Number(a) - Number(b),
  configure: () => ({ parse: parseBoolean, jsonSchema: { type: 'boolean' } }),
  examples: [{ values: [false, true], refused: [['maybe', 'type']] }],
});
