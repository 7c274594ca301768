import { type Path, quote } from '../base/errors.ts';
import type { Issues } from '../base/issues.ts';
import { asList, type Json } from '../base/json.ts';
import { KeyTable } from '../base/keys.ts';
import { parseBoolean } from '../fields/boolean.ts';
import { type Field, type FieldPath, leafOf, operatorsOf } from '../fields/field.ts';
import { type Behaviour, Misfit } from '../fields/field-type.ts';
import { parseString } from '../fields/string.ts';
import {
  allOf,
  anyOf,
  type Comparison,
  EVERYTHING,
  type Filter,
  isIn,
  not,
  type Subject,
  type TextTest,
} from './filter.ts';

const EQUALITY = ['eq', 'neq', 'in', 'notIn', 'isNull'] as const;
const ORDERED = [...EQUALITY, 'lt', 'lte', 'gt', 'gte'] as const;
const TEXT = [...ORDERED, 'contains', 'startsWith', 'endsWith', 'ignoreCase'] as const;
const JSON_VALUE = ['path', ...TEXT] as const;

export type Operator = (typeof JSON_VALUE)[number];

export const OPERATORS = { equality: EQUALITY, ordered: ORDERED, text: TEXT, json: JSON_VALUE, members: [] } as const;

const OPERATOR_KEYS = new Map(Object.entries(OPERATORS).map(([kind, names]) => [kind, KeyTable.of<Operator>(names)]));

// These tests become regular expressions, whose size MongoDB bounds.
const LONGEST_TEXT = 2_000;
// A long list makes one test, but must fit in a command of MongoDB.
const VALUES_IN_A_CONDITION = 500;

/** What the operators of one field need from the filter around them. */
export interface OperandReader {
  readonly issues: Issues;
  /** Undefined when the operand is wrong, which it reports. */
  operand(parse: Behaviour['parse'], input: unknown, at: Path): Json | undefined;
  /** Gives a claim in place of its name, in a row rule. */
  resolve(input: unknown): unknown;
  count(conditions: number): void;
  /** Something that could have been a condition is not one. */
  lost(at: Path): Filter;
}

/** Plans `{gte: 1, lt: 5}` on one value. */
export function planOperators(path: FieldPath, input: unknown, at: Path, reader: OperandReader): Filter {
  const field = leafOf(path);
  const given = OPERATOR_KEYS.get(operatorsOf(field))?.match(input, at, reader.issues, 'operator') ?? new Map();
  const setting = (name: Operator, parse: Behaviour['parse']): Json | undefined => {
    const value: unknown = given.get(name) ?? undefined;
    given.delete(name);
    return value === undefined ? undefined : reader.operand(parse, value, [...at, name]);
  };
  const ignoreCase = Boolean(setting('ignoreCase', parseBoolean) ?? field.ignoreCase);
  const steps = field.type.operators === 'json' ? stepsOf(field, setting('path', parseString), reader) : undefined;
  // The copy of an `ignoreCase` field has lost the letter case, so a filter that asks for it gets the text as it is.
  const subject = { path, steps, isCollated: ignoreCase || !field.ignoreCase };
  if (!given.size) return reader.lost(at);
  const value = new ValueConditions(subject, ignoreCase && !field.ignoreCase, reader);
  return allOf(...[...given].map(([operator, operand]) => value.plan(operator, operand, [...at, operator])));
}

function stepsOf(field: Field, path: Json | undefined, reader: OperandReader): string[] {
  if (typeof path !== 'string' || path === '') return [];
  const steps = (field.lowerKeys ? path.toLowerCase() : path).split('.');
  reader.count(steps.length - 1);
  return steps;
}

class ValueConditions {
  readonly #subject: Subject;
  /** Letter case is to be ignored on a value that has no lower-cased copy. */
  readonly #isCaseless: boolean;
  readonly #reader: OperandReader;

  constructor(subject: Subject, isCaseless: boolean, reader: OperandReader) {
    this.#subject = subject;
    this.#isCaseless = isCaseless;
    this.#reader = reader;
  }

  plan(operator: Operator, operand: unknown, at: Path): Filter {
    this.#reader.count(1);
    const subject = this.#subject;
    if (operand === null) {
      if (operator === 'eq') return { kind: 'null', subject };
      return operator === 'neq' ? not({ kind: 'null', subject }) : this.#reader.lost(at);
    }
    switch (operator) {
      case 'eq':
        return this.#equalsAny([this.#value(operand, at)], at);
      case 'neq':
        return not(this.#equalsAny([this.#value(operand, at)], at));
      case 'in':
        return this.#equalsAny(this.#values(operand, at), at);
      case 'notIn':
        return not(this.#equalsAny(this.#values(operand, at), at));
      case 'isNull':
        return this.#reader.operand(parseBoolean, operand, at)
          ? { kind: 'null', subject }
          : not({ kind: 'null', subject });
      case 'contains':
      case 'startsWith':
      case 'endsWith':
        return this.#text(operator, this.#value(operand, at, parseString), at);
      case 'path':
      case 'ignoreCase':
        return EVERYTHING;
      default:
        return this.#compare(operator, this.#value(operand, at), at);
    }
  }

  #value(input: unknown, at: Path, parse = leafOf(this.#subject.path).parse): Json {
    const value = this.#reader.operand(
      input === null ? () => new Misfit('use isNull for no value.') : parse,
      input,
      at,
    );
    return value ?? '';
  }

  #values(input: unknown, at: Path): Json[] {
    const items = asList(this.#reader.resolve(input));
    this.#reader.count(Math.floor(items.length / VALUES_IN_A_CONDITION));
    return items.map((item, index) => this.#value(item, [...at, index]));
  }

  #equalsAny(values: readonly Json[], at: Path): Filter {
    const texts = this.#isCaseless ? values.filter((value) => typeof value === 'string') : [];
    const exact = this.#isCaseless ? values.filter((value) => typeof value !== 'string') : values;
    // Each of these is compiled to a test of its own, where plain values share one.
    this.#reader.count(texts.length + testsIn(exact));
    return anyOf(isIn(this.#subject, exact), ...texts.map((text) => this.#text('equals', text, at)));
  }

  #text(test: TextTest, value: Json, at: Path): Filter {
    const text = String(value);
    if (text.length > LONGEST_TEXT) {
      this.#reader.issues.add(at, 'maxLength', `the text to look for must have at most ${LONGEST_TEXT} characters.`);
    }
    return { kind: 'text', subject: this.#subject, test, text, ignoreCase: this.#isCaseless };
  }

  #compare(test: Comparison, value: Json, at: Path): Filter {
    const { issues } = this.#reader;
    if (this.#isCaseless) issues.add(at, 'ignoreCase', `${test} can ignore case only on a field declared ignoreCase.`);
    if (typeof value === 'object') issues.add(at, 'type', `expected a number, text or a boolean, got ${quote(value)}.`);
    return { kind: 'compare', subject: this.#subject, test, value };
  }
}

/** A JSON object or list takes a test for itself and one for each of its members. */
function testsIn(values: readonly Json[]): number {
  const members = values.filter((value) => typeof value === 'object' && value !== null).map(Object.values);
  return members.reduce((sum, each) => sum + 1 + each.length + testsIn(each), 0);
}
