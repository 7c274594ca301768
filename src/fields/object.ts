import { isObject, type JsonObject } from '../base/json.ts';
import { defineFieldType, expected, type FieldType, type Misfit } from './field-type.ts';
import { definitions } from './options.ts';

/** Only the outer shape: `readValues` walks the members, since it alone knows the record's present values. */
export function parseEmbedded(input: unknown): JsonObject | Misfit {
  return isObject(input) ? (input as JsonObject) : expected('an object', input);
}

export const object: FieldType = defineFieldType({
  name: 'object',
  options: { fields: definitions('fields') },
  storage: 'embedded',
  operators: 'members',
  configure: (options, context) => ({
    parse: parseEmbedded,
    members: context.fields(['fields'], options.fields),
    jsonSchema: { type: 'object' },
  }),
  examples: [
    {
      options: {
        fields: { city: { type: 'string', required: true }, spot: { type: 'object', fields: { floor: 'int' } } },
      },
      values: [
        { city: 'Oslo', spot: null },
        { city: '', spot: { floor: 0 } },
      ],
      accepted: [[{ CITY: 'Oslo' }, { city: 'Oslo', spot: null }]],
      refused: [
        [{ spot: { floor: 1 } }, 'required'],
        [{ city: 'Oslo', town: 'Oslo' }, 'unknown'],
      ],
    },
  ],
});
