import { hashOf } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { memoize } from '../../base/memoize.ts';
import type { Field } from '../../fields/field.ts';
import { type Member, membersOf } from '../../model/members.ts';

/** What a request may call something: exactly in its document, and in any spelling in its variables. */
export interface Called {
  readonly names: readonly string[];
  readonly folds: readonly string[];
}

export interface FieldFacts extends Called {
  /** What it adds to a schema, where a plain field adds 1. */
  readonly size: number;
  /** The references in it, at any depth, each under the names that lead to its target. */
  readonly relations: readonly (Called & { readonly field: Field })[];
}

const SIZE_OF_OWN_TYPES = 3;
const CHOICES_IN_A_FIELD = 10;

export const factsOf: (field: Field) => FieldFacts = memoize((field) => {
  const members = membersOf([field]);
  const own = field.reference ? [{ ...calledBy(members.filter(({ isRelation }) => isRelation)), field }] : [];
  const inner = field.members?.all.flatMap((member) => factsOf(member).relations) ?? [];
  const sizeOfMembers = field.members?.all.reduce((sum, member) => sum + factsOf(member).size, 0) ?? 0;
  const sizeOfTypes = field.type.scalar ? 0 : SIZE_OF_OWN_TYPES + (field.choices?.length ?? 0) / CHOICES_IN_A_FIELD;
  const size = (1 + sizeOfMembers + sizeOfTypes) * (1 + field.aliases.length);
  return { ...calledBy(members), size, relations: [...own, ...inner] };
});

function calledBy(members: readonly Member[]): Called {
  const folds = new Set(members.flatMap(({ spellings }) => spellings.map(fold)));
  return { names: members.map(({ name }) => name), folds: [...folds] };
}

/** Equal for two fields, of any tenants, only if one can stand for the other. A field's functions follow from its options. */
export const fingerprintOf: (field: Field) => string = memoize((field) => {
  const { type, aliases, members, label: _label, meta: _meta, ...traits } = field;
  const inner = [aliases, members?.all ?? []].map((each) => each.map(fingerprintOf));
  return hashOf([type.name, traits, inner]).slice(0, 22);
});
