import type { Document } from 'mongodb';
import { type Filter, hasRelation, type Relation } from '../../plan/filter.ts';
import type { Layout, Table } from '../../plan/layout.ts';
import { type Element, pathTo, toExpression } from './expression.ts';
import { joinsOf } from './pipeline.ts';

/** Whether a relation holds: for the id of its target, or for the id of a record that is referred to. */
type Verdict = (relation: Relation, id: string) => boolean;

/**
 * A filter, divided between MongoDB and the caller. MongoDB answers each condition on the record itself, and gives
 * the id that each condition on other records is about. No field's value has to travel.
 */
export interface Evidence {
  /** The stages that `expression` needs before it. */
  readonly lookups: Document[];
  readonly expression: unknown;
  /** Takes what `expression` gave. It asks for every verdict, needed or not, so a dry run can gather the questions. */
  holds(found: unknown, verdict: Verdict): boolean;
}

type Part = Omit<Evidence, 'lookups'>;

export function evidenceOf(layout: Layout, table: Table, filter: Filter): Evidence {
  const { join, lookups } = joinsOf(layout, table);
  const asked = (relation: Relation, id: string): Part => ({
    expression: { $ifNull: [id, null] },
    holds: (found, verdict) => found !== null && verdict(relation, String(found)),
  });
  const compile = (part: Filter, element?: Element): Part => {
    if (part.kind === 'refersTo') return asked(part, pathTo(table, part.subject, element));
    // A join stops at a parent's first match, but one with joins of its own could look up every child.
    if (part.kind === 'referredBy' && hasRelation(part.of)) return asked(part, '$_id');
    if (part.kind === 'not') {
      const { expression, holds } = compile(part.of, element);
      return { expression, holds: (found, verdict) => !holds(found, verdict) };
    }
    if (part.kind === 'some' && hasRelation(part)) {
      const { path } = part.subject;
      const each = { depth: path.length, variable: `e${path.length}` };
      const { expression, holds } = compile(part.of, each);
      const input = { $ifNull: [pathTo(table, { path }, element), []] };
      return {
        expression: { $map: { input, as: each.variable, in: expression } },
        holds: (found, verdict) => (found as unknown[]).map((item) => holds(item, verdict)).includes(true),
      };
    }
    if ((part.kind === 'and' || part.kind === 'or') && hasRelation(part)) {
      const parts = part.of.map((each) => compile(each, element));
      return {
        expression: parts.map(({ expression }) => expression),
        holds: (found, verdict) => {
          const answers = parts.map(({ holds }, index) => holds((found as unknown[])[index], verdict));
          return part.kind === 'or' ? answers.includes(true) : !answers.includes(false);
        },
      };
    }
    return { expression: toExpression(table, part, join, element), holds: (found) => found === true };
  };
  return { ...compile(filter), lookups };
}
