import { type DocumentNode, Lexer, type OperationDefinitionNode, parse, Source, TokenKind } from 'graphql';
import { DEPTH_AROUND_JSON } from '../base/body.ts';
import { ApiError, quote } from '../base/errors.ts';
import { own } from '../base/json.ts';
import { jsonPieces } from '../base/json-pieces.ts';
import { type Limits, limitExceeded } from '../base/limits.ts';
import type { Steps } from '../base/steps.ts';
import { type Weight, weighDocument } from './weigh-document.ts';

const OPENING = new Set([TokenKind.BRACE_L, TokenKind.BRACKET_L]);
const CLOSING = new Set([TokenKind.BRACE_R, TokenKind.BRACKET_R]);
const LONGEST_NAME = 1_000;
const CHARACTERS_IN_A_STEP = 10_000;
// An error finds each of its locations by reading the text from its start. In characters read, with a line as 50.
const MOST_LOCATING = 200_000_000;
const CHARACTERS_IN_A_LINE = 50;

/** What a parsed document keeps in memory grows with both. A comment counts as a token. */
export interface DocumentSize {
  readonly characters: number;
  readonly tokens: number;
}

const measures = new WeakMap<DocumentNode, Weight & DocumentSize>();

/** Parses a query, and refuses one that would cost more than the limits allow to parse, validate or report on. */
export function* parseDocument(text: string, limits: Limits): Steps<DocumentNode> {
  const lines = countLines(text, limits);
  const lexer = new Lexer(new Source(text));
  const start = lexer.token;
  const tokens = yield* countTokens(lexer, limits);
  // A lexer keeps its tokens, so the text is read only once.
  const parseTokens = (noLocation: boolean): DocumentNode =>
    parse(lexer.source, { lexer: Object.assign(lexer, { token: start, lastToken: start }), noLocation });
  let document = parseTokens(false);
  yield;
  let weight = weighDocument(document, limits);
  if (weight.steps * (text.length + lines * CHARACTERS_IN_A_LINE) > MOST_LOCATING) {
    yield;
    document = parseTokens(true);
    weight = weighDocument(document, limits);
  }
  measures.set(document, { ...weight, characters: text.length, tokens });
  yield;
  return document;
}

/** Of a document that `parseDocument` gave. */
export function sizeOf(document: DocumentNode): DocumentSize {
  const size = measures.get(document);
  if (!size) throw new Error('The document was not measured.');
  return size;
}

/** A variable is planned or stored wherever it is used, so one that is used many times counts each time. */
export function* checkRepeatedVariables(
  document: DocumentNode,
  operation: OperationDefinitionNode,
  variables: Readonly<Record<string, unknown>>,
  limits: Limits,
): Steps<void> {
  let repeated = 0;
  for (const [name, uses] of measures.get(document)?.uses.get(operation) ?? []) {
    if (uses === 1) continue;
    for (const piece of jsonPieces(own(variables, name) ?? null)) {
      repeated += (uses - 1) * piece.length;
      yield;
    }
  }
  if (repeated > limits.BODY)
    throw limitExceeded(limits, 'BODY', 'With each variable counted wherever it is used, the query has too many bytes');
}

/** The lexer keeps an object for each comment, and for each line of a block string, though neither is a token. */
function countLines(text: string, limits: Limits): number {
  let lines = 0;
  for (const _ of text.matchAll(/\r\n?|\n/g)) {
    if (++lines > limits.TOKENS) throw limitExceeded(limits, 'TOKENS', 'The query has too many lines');
  }
  return lines;
}

/** The parser calls itself for each bracket, so their depth is checked before it runs. */
function* countTokens(lexer: Lexer, limits: Limits): Steps<number> {
  const deepest = limits.DEPTH * 2 + limits.JSON_DEPTH + DEPTH_AROUND_JSON;
  const start = lexer.token;
  let [tokens, depth, pausedAt] = [0, 0, 0];
  for (let token = lexer.advance(); token.kind !== TokenKind.EOF; token = lexer.advance()) {
    if (++tokens > limits.TOKENS) throw limitExceeded(limits, 'TOKENS', 'The query has too many tokens');
    if (CLOSING.has(token.kind)) depth--;
    if (OPENING.has(token.kind) && ++depth > deepest)
      throw limitExceeded(limits, 'DEPTH', 'The query is nested too deeply');
    if (token.kind === TokenKind.NAME && token.value.length > LONGEST_NAME)
      throw new ApiError('BAD_USER_INPUT', `The name ${quote(token.value)} has over ${LONGEST_NAME} characters.`);
    if (token.end - pausedAt < CHARACTERS_IN_A_STEP) continue;
    pausedAt = token.end;
    yield;
  }
  for (let token = start.next; token; token = token.next) if (token.kind === TokenKind.COMMENT) tokens++;
  return tokens;
}
