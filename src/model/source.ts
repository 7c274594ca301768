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
import { messageOf, type Path, quote } from '../base/errors.ts';
import { fold } from '../base/keys.ts';
import type { Storage } from '../fields/field-type.ts';
import { FIELD_TYPES } from '../fields/field-types.ts';
import { type Fault, ModelError } from './faults.ts';

/** A model or a base as it was given, before any check. */
export interface Source {
  /** What messages call it: a file's path, or "model". */
  readonly label: string;
  /** Plain JSON, so that it means the same when the catalog gives it back. A number that a double would change is text. */
  readonly value: unknown;
  lineOf?(path: Path): number | undefined;
}

// The YAML parser is slow enough that a longer text would hold up other tenants.
const LONGEST_YAML = 512 * 1024;

const TEXT_STORAGE: readonly Storage[] = ['string', 'id', 'int64', 'decimal128'];

/** Reads YAML or JSON text, and remembers where each value stands. */
export function parseSource(text: string, label: string): Source {
  if (text.length > LONGEST_YAML) {
    throw new ModelError([{ label, path: [], message: `the text is longer than ${LONGEST_YAML} characters.` }]);
  }
  const lines = new LineCounter();
  const options = {
    lineCounter: lines,
    merge: true,
    prettyErrors: false,
    uniqueKeys: false,
    logLevel: 'error',
  } as const;
  const faults: Fault[] = [];
  const fault = (offset: number, message: string): void => {
    faults.push({ label, line: lines.linePos(offset).line, path: [], message });
  };
  try {
    const document = parseDocument(text.replace(/\r(?!\n)/g, '\n'), options);
    for (const error of document.errors) fault(error.pos[0], `${error.message}.`);
    keepAsWritten(document, fault);
    if (!faults.length) {
      const lineOf = (path: Path): number => lines.linePos(offsetOf(document, path)).line;
      return { label, value: JSON.parse(JSON.stringify(document.toJS())), lineOf };
    }
  } catch (error) {
    fault(0, `${messageOf(error)}.`);
  }
  throw new ModelError(faults);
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

/** Where the deepest step of `path` that the text has is written. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const step of path) {
    let start: unknown;
    if (isMap(node)) {
      const pair =
        node.items.find(({ key }) => String(key) === step) ??
        node.items.find(({ key }) => fold(String(key)) === fold(String(step)));
      [start, node] = [pair?.key, pair?.value];
    } else if (isSeq(node)) {
      start = node = node.items[Number(step)];
    }
    if (!isNode(start)) break;
    offset = start.range?.[0] ?? offset;
  }
  return offset;
}
