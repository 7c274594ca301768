import { spellingsOf } from '../../fields/field.ts';
import type { Entity } from '../../model/model.ts';
import { relativeNames } from '../../model/names.ts';
import { RELATIVE_VERBS, type RelativeVerb, relativeFieldsOf } from '../../plan/relative-changes.ts';
import { type Input, type InputHints, type Kit, mapOf } from './kit.ts';

export const RELATIVE_DESCRIPTIONS: Readonly<Record<RelativeVerb, string>> = {
  increment: 'Amounts to add to numbers. No value counts as 0, and rules see the result.',
  add: 'Items to append to lists, unless they are there already.',
  remove: 'Items to take out of lists, before any are added.',
};

/** An argument or an input field for each of `increment`, `add` and `remove` that suits some field of the entity. */
export function relativeInputs<Ref>(kit: Kit, entity: Entity, make: (type: Input) => Ref): Record<string, Ref> {
  const verbs = RELATIVE_VERBS.filter((verb) => kit.has(verb)).map((name) => ({ name }));
  return mapOf(verbs, ({ name: verb }) => {
    const fields = relativeFieldsOf(entity, verb).flatMap((field) => [field, ...field.aliases]);
    if (!fields.length) return undefined;
    const type = kit.input(relativeNames(entity.name)[verb], RELATIVE_DESCRIPTIONS[verb], (t) =>
      mapOf(fields, (field) => {
        const hints: InputHints = { spellings: spellingsOf(field) };
        const leaf = kit.leaf(field);
        const type = (field.list ? [leaf] : leaf) as 'JSON';
        return t.field({ type, deprecationReason: field.deprecated, extensions: { hints } });
      }),
    );
    return make(type);
  });
}
