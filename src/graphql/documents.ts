import type { DocumentNode, GraphQLSchema } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import { ApiError } from '../base/errors.ts';
import type { Limits } from '../base/limits.ts';
import type { RequestContext } from './context.ts';
import { requestError } from './errors.ts';
import { parseDocument } from './parse-document.ts';

// A parsed document takes about a hundred times the memory of its text.
const CACHED_CHARACTERS = 250_000;

/** Parses and validates each text once. What is valid is remembered for each schema, and goes when the schema does. */
export function useDocuments(): Plugin<RequestContext> {
  const documents = new LRUCache<string, DocumentNode>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_, text) => text.length + 1,
  });
  const valid = new WeakMap<GraphQLSchema, WeakSet<DocumentNode>>();
  const read = (text: string, limits: Limits): DocumentNode => {
    try {
      const document = parseDocument(text, limits);
      documents.set(text, document);
      return document;
    } catch (error) {
      throw error instanceof ApiError ? requestError(error) : error;
    }
  };
  return {
    onParse({ context: { limits }, setParseFn }) {
      setParseFn((text: string) => documents.get(text) ?? read(text, limits));
    },
    onValidate({ params: { schema, documentAST }, setResult }) {
      const known = valid.get(schema) ?? new WeakSet();
      valid.set(schema, known);
      if (known.has(documentAST)) return setResult([]);
      return ({ result }) => {
        if (!result.length) known.add(documentAST);
      };
    },
  };
}
