import { fold } from '../base/keys.ts';
import { memoize } from '../base/memoize.ts';
import type { Field, FieldSet } from '../fields/field.ts';

/** One name under which a field is read, filtered or ordered. A reference has two, and each alias adds its own. */
export interface Member {
  readonly name: string;
  /** `name`, then any other spelling that it answers to. */
  readonly spellings: readonly string[];
  /** The field whose value it gives. */
  readonly field: Field;
  /** The field or its alias, which gives the GraphQL type and the deprecation. */
  readonly as: Field;
  /** It leads to the record that the field refers to, not to the id. */
  readonly isRelation: boolean;
}

export function membersOf(fields: FieldSet | readonly Field[]): Member[] {
  return ('all' in fields ? fields.all : fields).flatMap(membersOfField);
}

const membersOfField = memoize((field: Field) =>
  [field, ...field.aliases].flatMap((as): Member[] => {
    const { name, relation, declared } = as;
    if (!relation) return [{ name, spellings: [name, declared], field, as, isRelation: false }];
    const declaresId = fold(declared) !== fold(relation) && /ids?$/.test(fold(declared));
    return [
      { name: relation, spellings: declaresId ? [relation] : [relation, declared], field, as, isRelation: true },
      { name, spellings: declaresId ? [name, declared] : [name], field, as, isRelation: false },
    ];
  }),
);
