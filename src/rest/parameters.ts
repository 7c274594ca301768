import { ApiError, badInput, formatPath, type Issue, refusal } from '../base/errors.ts';
import { checked } from '../base/issues.ts';
import { parseBoolean } from '../fields/boolean.ts';
import { Misfit } from '../fields/field-type.ts';

export const SHAPE_PARAMETERS = ['_fields', '_expand'] as const;
export const LIST_PARAMETERS = ['_where', '_sort', '_limit', '_after', '_search', '_count'] as const;

type Name = (typeof SHAPE_PARAMETERS | typeof LIST_PARAMETERS)[number];

/** A query string, with the product's own parameters set aside. They match only exactly: `limit` is the tenant's. */
export class Parameters {
  /** Every other parameter, with each value that it was given. */
  readonly conditions = new Map<string, string[]>();
  readonly #own = new Map<string, string[]>();

  constructor(search: string, isList: boolean) {
    const known: readonly string[] = isList ? [...SHAPE_PARAMETERS, ...LIST_PARAMETERS] : SHAPE_PARAMETERS;
    checked((issues) => {
      for (const [name, value] of new URLSearchParams(search)) {
        const into = known.includes(name) ? this.#own : this.conditions;
        if (into === this.conditions && !isList) issues.unknown([name], 'parameter', name, known);
        const values = into.get(name) ?? [];
        into.set(name, values);
        values.push(value);
      }
    });
  }

  /** An empty value is none, as a form sends it. */
  one(name: Name): string | undefined {
    const [value, second] = this.#own.get(name) ?? [];
    if (second === undefined) return value || undefined;
    throw badInput([name], 'duplicate', 'give it once.');
  }

  /** On when it is named with no value, as the switches of an import are. */
  isOn(name: Name): boolean {
    const value = parseBoolean(this.one(name) ?? this.#own.has(name));
    if (value instanceof Misfit) throw badInput([name], value.rule, value.message);
    return value;
  }

  /** The names in a parameter that takes several, between commas or by being repeated. */
  names(name: Name): string[] {
    const names = (this.#own.get(name) ?? []).flatMap((value) => value.split(','));
    return names.map((each) => each.trim()).filter(Boolean);
  }
}

const PARAMETER_OF = new Map([
  ['orderBy', '_sort'],
  ['first', '_limit'],
  ['after', '_after'],
  ['search', '_search'],
]);

/** Restates an error about a list's arguments in the names of the parameters that they came from. */
export function inParameterNames(error: unknown, hasWhere: boolean): unknown {
  if (!(error instanceof ApiError) || !error.issues.length) return error;
  const restate = (issue: Issue): Issue => {
    const [argument, ...rest] = issue.path;
    if (argument !== 'where')
      return { ...issue, path: [PARAMETER_OF.get(String(argument)) ?? argument ?? '', ...rest] };
    const isInWhere = hasWhere && formatPath(rest.slice(0, 2)) === 'and[0]';
    return { ...issue, path: isInWhere ? ['_where', ...rest.slice(2)] : rest };
  };
  return refusal(error.code, error.issues.map(restate));
}
