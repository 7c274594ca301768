import { checkJsonShapeInSteps } from '../../base/body.ts';
import { ApiError } from '../../base/errors.ts';
import { isObject } from '../../base/json.ts';
import type { Limits } from '../../base/limits.ts';
import { parseJsonInSteps } from '../../base/parse-json.ts';
import type { Steps } from '../../base/steps.ts';
import { expected, Misfit } from '../../fields/field-type.ts';
import { longestRow, type Row, type Rows, rowTooLong, type SheetContent, unreadable } from './sheet.ts';

/** Cuts JSON into the text of each record, which is parsed later. `head` is the start of `texts`. */
export function readJson(head: string, texts: AsyncIterable<string>, limits: Limits): SheetContent {
  const start = head.trimStart();
  if (start.startsWith('[')) return { kind: 'json', rows: elementsOf(texts, limits) };
  const isSpreadOverLines = /^\{[ \t]*[\r\n]/.test(start);
  return { kind: 'json', rows: isSpreadOverLines ? elementsOf(inBrackets(texts), limits) : linesOf(texts, limits) };
}

export function* parseRecord(text: string, limits: Limits): Steps<Record<string, unknown> | Misfit> {
  try {
    yield* checkJsonShapeInSteps(text, limits);
    const value = yield* parseJsonInSteps(text);
    return isObject(value) ? value : expected('an object', value);
  } catch (error) {
    if (error instanceof ApiError) return new Misfit(error.message.replace(/\s+/g, ' '), 'json');
    throw error;
  }
}

async function* inBrackets(texts: AsyncIterable<string>): AsyncGenerator<string> {
  yield '[';
  yield* texts;
  yield ']';
}

async function* linesOf(texts: AsyncIterable<string>, limits: Limits): Rows<string> {
  let [rest, number, endsInReturn] = ['', 0, false];
  const rowsOf = (lines: string[]): Row<string>[] =>
    lines.map((content) => ({ number: ++number, content })).filter(({ content }) => content.trim());
  for await (const text of texts) {
    const lines = text.slice(endsInReturn && text.startsWith('\n') ? 1 : 0).split(/\r\n|\n|\r/);
    endsInReturn = text.endsWith('\r');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    yield rowsOf(lines);
    if (rest.length > longestRow(limits)) throw rowTooLong(limits, number + 1);
  }
  yield rowsOf([rest]);
}

async function* elementsOf(texts: AsyncIterable<string>, limits: Limits): Rows<string> {
  let [rest, number, depth] = ['', 0, 0];
  let [isInString, isEscaped, hasEnded] = [false, false, false];
  for await (const text of texts) {
    const rows: Row<string>[] = [];
    let start = 0;
    for (let index = 0; index < text.length; index++) {
      const sign = text.charAt(index);
      if (hasEnded && sign.trim())
        throw unreadable('json', `the JSON array ends at row ${number}, but the text goes on.`);
      if (isEscaped) isEscaped = false;
      else if (sign === '"') isInString = !isInString;
      else if (isInString) isEscaped = sign === '\\';
      else if (sign === '[' || sign === '{') {
        if (depth++ === 0) [rest, start] = ['', index + 1];
      } else if (depth === 1 && (sign === ',' || sign === ']')) {
        const content = rest + text.slice(start, index);
        if (content.trim()) rows.push({ number: ++number, content });
        [rest, start, hasEnded] = ['', index + 1, sign === ']'];
      } else if (depth > 1 && (sign === ']' || sign === '}')) depth--;
    }
    rest += text.slice(start);
    yield rows;
    if (rest.length > longestRow(limits)) throw rowTooLong(limits, number + 1);
  }
  if (!hasEnded) throw unreadable('json', `the JSON is cut short, or row ${number + 1} lacks a bracket or a quote.`);
}
