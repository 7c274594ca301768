import { withoutAccents } from '../base/accents.ts';
import { lowerCase } from '../base/text.ts';

/**
 * The ways in which text may compare other than by its code points. A field that has one keeps a copy of each value in
 * that form, under a key that names it. So a form never changes: a better one is a new entry. `rank` is an enum's
 * declared order.
 */
export const COLLATIONS = ['lower', 'plain', 'lowerplain', 'rank'] as const;

export type Collation = (typeof COLLATIONS)[number];

/** Folding twice gives what folding once does, since a cursor holds folded text. */
const FOLDS: Readonly<Record<Collation, (text: string) => string>> = {
  lower: lowerCase,
  plain: withoutAccents,
  lowerplain: (text) => withoutAccents(lowerCase(text)),
  rank: (value) => value,
};

/** The one spelling of all texts that are equal under a collation. */
export function foldText(collation: Collation, text: string): string {
  return FOLDS[collation](text);
}
