import type { Path } from '../base/errors.ts';
import type { Json } from '../base/json.ts';
import { comparable, type FieldPath, leafOf, pathName, type Values, valueAt } from '../fields/field.ts';
import type { Entity } from '../model/model.ts';
import { allOf, anyOf, type Filter, isIn } from './filter.ts';
import { inputFieldsOf } from './plan-write.ts';

export interface UniqueValue {
  readonly rule: UniqueRule;
  /** One for each of the rule's fields. */
  readonly parts: readonly Json[];
  /** Equal for two values that the index takes for the same. */
  readonly text: string;
}

/** Fields whose values no two records share, as their index sees it. */
export class UniqueRule {
  readonly name: string;
  readonly #paths: readonly FieldPath[];

  constructor(paths: readonly FieldPath[]) {
    this.#paths = paths;
    this.name = paths.map(pathName).join(' and ');
  }

  /** None if a field has no value, and one for each item of a list. */
  valuesIn(values: Values): UniqueValue[] {
    let combinations: Json[][] = [[]];
    for (const path of this.#paths) {
      const leaf = leafOf(path);
      const value = valueAt(values, path);
      if (value === null) return [];
      if (!Array.isArray(value)) for (const parts of combinations) parts.push(comparable(leaf, value));
      else {
        const items = [...new Set(value.filter((item) => item !== null).map((item) => comparable(leaf, item)))];
        combinations = combinations.flatMap((parts) => items.map((item) => [...parts, item]));
      }
    }
    return combinations.map((parts) => ({ rule: this, parts, text: JSON.stringify(parts) }));
  }

  /** Values that differ only in their last part share a condition. */
  hasAny(values: readonly UniqueValue[]): Filter {
    const groups = new Map<string, Json[][]>();
    for (const { parts } of values) {
      const start = JSON.stringify(parts.slice(0, -1));
      const group = groups.get(start) ?? [...parts.slice(0, -1).map((part) => [part]), []];
      groups.set(start, group);
      group.at(-1)?.push(parts.at(-1) ?? null);
    }
    const has = (path: FieldPath, among: readonly Json[] = []): Filter => {
      const of = isIn({ path, isCollated: true }, among);
      return leafOf(path).list ? { kind: 'some', subject: { path }, of } : of;
    };
    return anyOf(...[...groups.values()].map((group) => allOf(...this.#paths.map((path, at) => has(path, group[at])))));
  }

  /** Where to report a conflict, and what to call the value, as far as a role knows its fields. */
  describe(entity: Entity): { path: Path; what: string } {
    const known = this.#paths.filter(([field]) => inputFieldsOf(entity).all.some(({ name }) => name === field?.name));
    const path = (known[0] ?? []).map(({ name }) => name);
    return { path, what: known.length && known.length === this.#paths.length ? this.name : 'unique value' };
  }
}
