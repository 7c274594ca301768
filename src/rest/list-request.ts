import { ApiError, badInput, quote } from '../base/errors.ts';
import { checked, type Issues } from '../base/issues.ts';
import { isDeeperThan, isObject } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import { parseJson } from '../base/parse-json.ts';
import type { Field, FieldSet } from '../fields/field.ts';
import { type Entity, entityOf, type Model, targetOf } from '../model/model.ts';
import { OPERATORS } from '../plan/operators.ts';
import { QUANTIFIERS } from '../plan/plan-filter.ts';
import type { PageRequest } from '../plan/plan-page.ts';
import { queryKeysOf } from '../plan/query-keys.ts';
import { LIST_PARAMETERS, type Parameters, SHAPE_PARAMETERS } from './parameters.ts';

const OPERATOR_KEYS = KeyTable.of(OPERATORS.json);
const QUANTIFIER_KEYS = KeyTable.of([...QUANTIFIERS, 'isNull']);
// Each is deeper than any filter that the planner takes.
const MOST_STEPS = 40;
const DEEPEST_WHERE = 200;

type Owner = Entity | FieldSet;
/** Where a parameter's value goes in a filter, and the field that it is about. */
type Place = { readonly keys: string[]; readonly field?: Field };

/** Spells a query string as the arguments of a GraphQL list. The planner checks them. */
export function listRequest(entity: Entity, model: Model, parameters: Parameters): PageRequest {
  const where: Record<string, unknown> = Object.create(null);
  const written = parameters.one('_where');
  if (written !== undefined) where.and = [readWhere(written)];
  checked((issues) => {
    for (const [name, values] of parameters.conditions) addCondition(where, entity, model, name, values, issues);
  });
  const orderBy = parameters.names('_sort').map((key) => {
    const steps = stepsOf(entity, key.replace(/^[-+]/, ''));
    return sortKey(entity, model, steps, key.startsWith('-') ? 'DESC' : 'ASC');
  });
  return {
    where,
    orderBy: orderBy.length ? orderBy : undefined,
    search: parameters.one('_search'),
    first: parameters.one('_limit'),
    after: parameters.one('_after'),
  };
}

/** A path that ends at a reference orders by its id. */
function sortKey(
  owner: Owner | undefined,
  model: Model,
  [step, ...rest]: readonly string[],
  direction: string,
): unknown {
  if (step === undefined) return direction;
  const key = owner && queryKeysOf(owner).get(step);
  const field = typeof key === 'object' && 'field' in key ? key.field : undefined;
  if (field && !rest.length) return { [field.name]: direction };
  return { [step]: sortKey(field && (field.members ?? targetOf(model, field)), model, rest, direction) };
}

function readWhere(text: string): unknown {
  const where = jsonOrText(text);
  if (isObject(where) && !isDeeperThan(where, DEEPEST_WHERE)) return where;
  throw badInput(['_where'], 'json', `expected a filter as a JSON object, got ${quote(text)}.`);
}

function jsonOrText(text: string): unknown {
  try {
    return parseJson(text);
  } catch (error) {
    if (error instanceof ApiError) return text;
    throw error;
  }
}

/** `address.city[eq]` has three steps. A fold would drop the signs, so only a declared name may hold one. */
function stepsOf(entity: Entity, name: string): string[] {
  const isItsStart = ({ declared }: Field): boolean => name === declared || name.startsWith(`${declared}[`);
  const head = entity.fields.all.find(isItsStart)?.declared ?? '';
  const steps = [head, ...name.slice(head.length).split(/[.[\]]/)].filter(Boolean);
  return steps.length ? steps.slice(0, MOST_STEPS) : [name];
}

function addCondition(
  where: Record<string, unknown>,
  entity: Entity,
  model: Model,
  name: string,
  values: readonly string[],
  issues: Issues,
): void {
  const steps = stepsOf(entity, name);
  const [head = ''] = steps;
  const key = queryKeysOf(entity).get(head);
  // `and`, `or` and `not` are left to `_where`: two parameters under one `not` would be negated together.
  if (key === undefined || typeof key === 'string') {
    const fields = queryKeysOf(entity).names.filter((each) => typeof queryKeysOf(entity).get(each) !== 'string');
    const known = [...SHAPE_PARAMETERS, ...LIST_PARAMETERS, ...fields];
    return void issues.unknown([name], 'parameter', head, known);
  }
  const { keys, field } = placeIn(entity, model, steps);
  const last = keys.pop() ?? '';
  const operator = last === 'eq' && values.length > 1 ? 'in' : last;
  const isList = operator === 'in' || operator === 'notIn';
  const texts = isList && last !== 'eq' ? values.flatMap((value) => (value ? value.split(',') : [])) : values;
  const isJson = field?.type.operators === 'json' && /^(n?eq|in|notIn|[lg]te?)$/.test(operator);
  const operands = isJson ? texts.map(jsonOrText) : texts;

  let holder: unknown = where;
  for (const step of keys) {
    if (isObject(holder)) holder = holder[step] ??= Object.create(null);
  }
  if (!isObject(holder) || operator in holder || (!isList && values.length > 1)) {
    return void issues.add([name], 'duplicate', 'this condition is given twice. Keep one, or use _where.');
  }
  holder[operator] = isList ? operands : operands[0];
}

/** Fills in what a parameter may leave unsaid: `eq` on a value, `some` on a list, and the id of a reference. */
function placeIn(owner: Owner, model: Model, [step = '', ...rest]: readonly string[]): Place {
  const key = queryKeysOf(owner).get(step);
  const under = (name: string, { keys, field }: Place): Place => ({ keys: [name, ...keys], field });
  const quantified = (place: (steps: readonly string[]) => Place): Place => {
    const quantifier = QUANTIFIER_KEYS.get(rest[0] ?? '');
    if (quantifier === 'isNull') return { keys: [quantifier] };
    return under(quantifier ?? 'some', place(quantifier ? rest.slice(1) : rest));
  };
  const inside = (inner: Owner, steps: readonly string[]): Place =>
    placeIn(inner, model, steps.length || 'all' in inner ? steps : ['id']);

  if (key === undefined || typeof key === 'string') return { keys: [key ?? step, ...rest] };
  if ('source' in key) {
    return under(
      key.name,
      quantified((steps) => inside(entityOf(model, key.source), steps)),
    );
  }
  const { field } = key;
  const target = key.isRelation ? targetOf(model, field) : undefined;
  const next = rest.find((each) => !QUANTIFIER_KEYS.get(each));
  const across = target && next !== undefined && (queryKeysOf(target).get(next) || !OPERATOR_KEYS.get(next));
  const inner = across ? target : field.members;
  const item = (steps: readonly string[]): Place => {
    if (inner) return inside(inner, steps);
    const [operator = 'eq', ...more] = steps;
    return { keys: [OPERATOR_KEYS.get(operator) ?? operator, ...more], field };
  };
  return under(across ? key.name : field.name, field.list ? quantified(item) : item(rest));
}
