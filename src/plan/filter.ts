import type { Json } from '../base/json.ts';
import type { FieldPath } from '../fields/field.ts';

/** What a condition looks at. The path starts at the record; inside a `some`, its list stands for one element. */
export interface Subject {
  readonly path: FieldPath;
  /** Compare under the field's collation, if it has one. Operands are as the caller gave them. */
  readonly isCollated?: boolean;
  /** Steps into a `json` value. */
  readonly steps?: readonly string[];
}

export type Comparison = 'lt' | 'lte' | 'gt' | 'gte';
export type TextTest = 'equals' | 'contains' | 'startsWith' | 'endsWith';

/**
 * A checked filter. Every condition is true or false, never unknown: all but `null` are false for a record with no
 * value, so `not` is an exact complement.
 */
export type Filter =
  | { readonly kind: 'and' | 'or'; readonly of: readonly Filter[] }
  | { readonly kind: 'not'; readonly of: Filter }
  | { readonly kind: 'null'; readonly subject: Subject }
  | { readonly kind: 'in'; readonly subject: Subject; readonly values: readonly Json[] }
  | { readonly kind: 'compare'; readonly subject: Subject; readonly test: Comparison; readonly value: Json }
  | {
      readonly kind: 'text';
      readonly subject: Subject;
      readonly test: TextTest;
      readonly text: string;
      readonly ignoreCase: boolean;
    }
  /** Some element of a list matches. */
  | { readonly kind: 'some'; readonly subject: Subject; readonly of: Filter }
  /** The reference at `subject` leads to a record of `entity` that matches. */
  | { readonly kind: 'refersTo'; readonly subject: Subject; readonly entity: string; readonly of: Filter }
  /** A record of `entity` that matches refers to this one, through its `path`. */
  | { readonly kind: 'referredBy'; readonly entity: string; readonly path: FieldPath; readonly of: Filter }
  /** A search word of one of the fields begins with `word`. */
  | { readonly kind: 'word'; readonly paths: readonly FieldPath[]; readonly word: string };

export type Relation = Extract<Filter, { kind: 'refersTo' | 'referredBy' }>;

export const EVERYTHING: Filter = { kind: 'and', of: [] };
export const NOTHING: Filter = { kind: 'or', of: [] };

function join(kind: 'and' | 'or', filters: readonly Filter[], neutral: Filter, absorbing: Filter): Filter {
  const of = filters.flatMap((filter) => (filter.kind === kind ? filter.of : [filter]));
  if (of.includes(absorbing)) return absorbing;
  return of.length > 1 ? { kind, of } : (of[0] ?? neutral);
}

export function allOf(...filters: readonly Filter[]): Filter {
  return join('and', filters, EVERYTHING, NOTHING);
}

export function anyOf(...filters: readonly Filter[]): Filter {
  return join('or', filters, NOTHING, EVERYTHING);
}

export function not(filter: Filter): Filter {
  if (filter === EVERYTHING) return NOTHING;
  if (filter === NOTHING) return EVERYTHING;
  return filter.kind === 'not' ? filter.of : { kind: 'not', of: filter };
}

export function isIn(subject: Subject, values: readonly Json[]): Filter {
  return values.length ? { kind: 'in', subject, values } : NOTHING;
}

/** The value at `path` is one of `values`, in any element of any list on the way. */
export function holds(path: FieldPath, values: readonly Json[]): Filter {
  return path.reduceRight<Filter>(
    (of, field, index) => (field.list ? { kind: 'some', subject: { path: path.slice(0, index + 1) }, of } : of),
    isIn({ path }, values),
  );
}

/** The entities of the other records on which a record's match can depend. */
export function entitiesIn(filter: Filter): string[] {
  const inner = 'of' in filter ? [filter.of].flat().flatMap(entitiesIn) : [];
  return 'entity' in filter ? [filter.entity, ...inner] : inner;
}

/** The conditions that a match must all meet. */
export function partsOf(filter: Filter): readonly Filter[] {
  return filter.kind === 'and' ? filter.of : [filter];
}

/** A filter's conditions on other records, without those inside them. */
export function relationsIn(filter: Filter): Relation[] {
  if (filter.kind === 'refersTo' || filter.kind === 'referredBy') return [filter];
  return 'of' in filter ? [filter.of].flat().flatMap(relationsIn) : [];
}

/** Whether a record's match can depend on another record. */
export function hasRelation(filter: Filter): boolean {
  if (filter.kind === 'refersTo' || filter.kind === 'referredBy') return true;
  return 'of' in filter && [filter.of].flat().some(hasRelation);
}
