import type { ExecutionResult } from 'graphql';
import { isAsyncIterable, type Plugin, processRegularResult } from 'graphql-yoga';
import type { Exchange } from '../base/exchange.ts';
import { jsonPiecesIfLarge } from '../base/json-pieces.ts';
import type { RequestContext } from './context.ts';

// No JSON text has this character unescaped.
const PLACE_OF_THE_RESULT = '\0';

/** Yoga chooses the status and the format, but a large result is left out of its body and handed to `takePieces`. */
export function useLargeAnswers(): Plugin<RequestContext, RequestContext> {
  return {
    onResultProcess({ request, result, resultProcessor, serverContext: { takePieces }, setResult }) {
      if (!takePieces || Array.isArray(result) || isAsyncIterable(result)) return;
      // A part of a multipart body begins with its length.
      if (resultProcessor !== processRegularResult && /multipart/i.test(request.headers.get('accept') ?? '')) return;
      const stringify = (sent: ExecutionResult): string => {
        const pieces = jsonPiecesIfLarge(sent);
        if (!pieces) return JSON.stringify(sent);
        takePieces(pieces);
        return PLACE_OF_THE_RESULT;
      };
      setResult({ ...result, stringify });
    },
  };
}

/** Sends Yoga's `body`, with the pieces of the result in their place. */
export async function sendLargeAnswer(
  exchange: Exchange,
  { status, headers }: Response,
  body: string,
  pieces: Iterable<string>,
): Promise<void> {
  const { 'content-length': _, ...withoutLength } = Object.fromEntries(headers);
  const [before = '', after] = body.split(PLACE_OF_THE_RESULT);
  exchange.response.writeHead(status, withoutLength).write(before);
  await exchange.writePieces(pieces);
  exchange.response.end(after);
}
