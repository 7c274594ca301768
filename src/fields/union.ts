import { defineFieldType, type FieldType } from './field-type.ts';
import { parseEmbedded } from './object.ts';
import { definitions } from './options.ts';

/** A union is an object with a member for each variant, of which a value has one: that key is its discriminator. */
export const union: FieldType = defineFieldType({
  name: 'union',
  options: { variants: definitions('variants') },
  storage: 'embedded',
  operators: 'members',
  configure: (options, context) => ({
    parse: parseEmbedded,
    members: context.variants(['variants'], options.variants),
    oneOf: true,
    form: 'one of',
    jsonSchema: { type: 'object', minProperties: 1, maxProperties: 1 },
  }),
  examples: [
    {
      options: { variants: { Scale: { fields: { model: 'string' } }, Thermometer: { fields: { site: 'string' } } } },
      values: [{ scale: { model: 'S1' } }, { thermometer: { site: null } }],
      accepted: [[{ Scale: { MODEL: 'S1' } }, { scale: { model: 'S1' } }]],
      refused: [
        [{}, 'oneOf'],
        [{ scale: {}, thermometer: {} }, 'oneOf'],
      ],
    },
  ],
});
