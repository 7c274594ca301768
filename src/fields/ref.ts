import { z } from 'zod';
import { defineFieldType, type FieldType } from './field-type.ts';
import { compareIds, parseId } from './id.ts';
import { text, word } from './options.ts';

export const ref: FieldType = defineFieldType({
  name: 'ref',
  options: {
    to: text.describe('The entity that it refers to.'),
    onDelete: word('restrict', 'cascade', 'setNull')
      .optional()
      .describe('What deleting the target does to this record.'),
    inverse: z
      .union([text, z.literal(false)], 'expected a name, or false')
      .optional()
      .describe("The name of the target's list of the records that refer to it, or false for no such list."),
  },
  storage: 'id',
  scalar: 'ID',
  operators: 'ordered',
  compare: compareIds,
  configure: ({ to, onDelete = 'restrict', inverse }) => ({
    parse: parseId,
    reference: { to, onDelete, inverse },
    jsonSchema: { type: 'string' },
  }),
  examples: [
    {
      options: { to: 'Target' },
      values: ['2', '10', '007', 'a'],
      accepted: [[10, '10']],
      refused: [
        ['', 'type'],
        ['x'.repeat(129), 'type'],
      ],
    },
  ],
});
