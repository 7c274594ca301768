import type { DocumentNode, GraphQLSchema } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import { ApiError } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import { finish, finishInSlices, type Steps } from '../base/steps.ts';
import type { RequestContext } from './context.ts';
import { requestError } from './errors.ts';
import { parseDocument } from './parse-document.ts';
import { validateDocument } from './validate-document.ts';

// A parsed document takes about a hundred times the memory of its text.
const CACHED_CHARACTERS = 250_000;

/** Parses and validates each text once. What is valid is remembered for each schema, and goes when the schema does. */
export function useDocuments(): Plugin<RequestContext, RequestContext> {
  const documents = new LRUCache<string, DocumentNode>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_, text) => text.length + 1,
  });
  const valid = new WeakMap<GraphQLSchema, WeakSet<DocumentNode>>();
  /** For each operation whose text was not cached. Yoga's own parsing step cannot wait, so it is done before. */
  const parsed = new WeakMap<object, DocumentNode | Error>();
  function* read(text: string, limits: Limits): Steps<DocumentNode | Error> {
    try {
      const document = yield* parseDocument(text, limits);
      documents.set(text, document);
      return document;
    } catch (error) {
      return error instanceof ApiError ? requestError(error) : (error as Error);
    }
  }
  return {
    onParams({ params: { query }, context, paramsHandler, setParamsHandler }) {
      if (typeof query !== 'string' || documents.has(query)) return;
      setParamsHandler(async (payload) => {
        parsed.set(context, await finishInSlices(read(query, context.limits)));
        return paramsHandler(payload);
      });
    },
    onParse({ context, setParseFn }) {
      setParseFn((text: string) => {
        const document = parsed.get(context) ?? documents.get(text) ?? finish(read(text, context.limits));
        if (document instanceof Error) throw document;
        return document;
      });
    },
    onValidate({ params: { schema, documentAST }, setResult, setValidationFn }) {
      const known = valid.get(schema) ?? new WeakSet();
      valid.set(schema, known);
      if (known.has(documentAST)) return setResult([]);
      setValidationFn(validateDocument);
      return ({ result }) => {
        if (!result.length) known.add(documentAST);
      };
    },
  };
}
