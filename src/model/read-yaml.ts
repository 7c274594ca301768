import {
  type Document,
  isCollection,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
} from 'yaml';
import { isExactDouble, toPlain } from '../base/decimals.ts';
import { messageOf, quote } from '../base/errors.ts';
import { fold } from '../base/keys.ts';
import type { Storage } from '../fields/field-type.ts';
import { FIELD_TYPES } from '../fields/field-types.ts';
import { MOST_FAULTS } from './faults.ts';

/** The line of a value, or of its key, and the same for each of its members. */
export interface Lines {
  readonly line: number;
  readonly keys?: readonly string[];
  readonly members?: readonly Lines[];
}

/** The value and its `Lines` are JSON texts, which pass between threads at no cost and can be parsed in steps. */
export type YamlReading =
  | { readonly value: string; readonly lines: string }
  | { readonly faults: readonly { line: number; message: string }[] };

const TEXT_STORAGE: readonly Storage[] = ['string', 'id', 'int64', 'decimal128'];

export function readYaml(text: string): YamlReading {
  const lines = new LineCounter();
  const options = {
    lineCounter: lines,
    merge: true,
    prettyErrors: false,
    uniqueKeys: false,
    logLevel: 'error',
  } as const;
  const faults: { line: number; message: string }[] = [];
  const fault = (offset: number, message: string): void => {
    if (faults.length < MOST_FAULTS) faults.push({ line: lines.linePos(offset).line, message });
  };
  try {
    const document = parseDocument(text.replace(/\r(?!\n)/g, '\n'), options);
    for (const error of document.errors) fault(error.pos[0], `${error.message}.`);
    keepAsWritten(document, fault);
    if (!faults.length)
      return { value: JSON.stringify(document.toJS()), lines: JSON.stringify(linesOf(document.contents, 1, lines)) };
  } catch (error) {
    fault(0, `${messageOf(error)}.`);
  }
  return { faults };
}

/**
 * Undoes what YAML would silently change: a repeated key, a long number, and a name or enum value such as `01`.
 * Refuses a circle, since a model is stored as JSON.
 */
function keepAsWritten(document: Document, fault: (offset: number, message: string) => void): void {
  visit(document, {
    Alias(_, { source, range }, ancestors) {
      const isCircle = ancestors.some((node) => isCollection(node) && node.anchor === source);
      if (isCircle) fault(range?.[0] ?? 0, `*${source} stands inside what it names. Break the circle.`);
    },
    Map(_, map) {
      const seen = new Set<string>();
      for (const { key } of map.items) {
        if (!isScalar(key)) continue;
        const name = key.source ?? String(key.value);
        if (seen.has(name)) fault(key.range?.[0] ?? 0, `${quote(name)} is written twice. Keep one.`);
        seen.add(name);
      }
    },
    Scalar(position, scalar, ancestors) {
      if (typeof scalar.value === 'string' || typeof scalar.value === 'symbol' || !scalar.source) return;
      const { value, source } = scalar;
      if (position === 'key' || isText(value, ancestors) || isLostInJson(value, source)) scalar.value = source;
    },
  });
}

function isLostInJson(value: unknown, written: string): boolean {
  if (typeof value !== 'number') return false;
  return !Number.isFinite(value) || (toPlain(written) !== undefined && !isExactDouble(written));
}

/** An enum's values are text, and so is the default of a type whose values are. */
function isText(value: unknown, ancestors: readonly unknown[]): boolean {
  const isInList = isSeq(ancestors.at(-1));
  const [definition, option] = ancestors.slice(isInList ? -3 : -2);
  if (!isPair(option) || !isMap(definition)) return false;
  const name = fold(String(option.key));
  if (name === 'values') return isInList;
  const type = definition.items.find(({ key }) => fold(String(key)) === 'type')?.value;
  const storage = FIELD_TYPES.find((each) => each.name === fold(String(type)))?.storage;
  return name === 'default' && value !== null && storage !== undefined && TEXT_STORAGE.includes(storage);
}

function linesOf(node: unknown, line: number, counter: LineCounter): Lines {
  const member = (start: unknown, value: unknown): Lines =>
    linesOf(value, isNode(start) && start.range ? counter.linePos(start.range[0]).line : line, counter);
  if (isSeq(node)) return { line, members: node.items.map((item) => member(item, item)) };
  if (!isMap(node)) return { line };
  const { items } = node;
  return {
    line,
    keys: items.map(({ key }) => String(key)),
    members: items.map(({ key, value }) => member(key, value)),
  };
}
