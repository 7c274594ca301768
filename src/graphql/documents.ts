import { type DocumentNode, type GraphQLSchema, parse } from 'graphql';
import type { Plugin } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import type { RequestContext } from './endpoint.ts';

// A parsed document takes about a hundred times the memory of its text.
const CACHED_CHARACTERS = 250_000;

/** Parses and validates each text once. What is valid is remembered for each schema, and goes when the schema does. */
export function useDocuments(): Plugin<RequestContext> {
  const documents = new LRUCache<string, DocumentNode>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_, text) => text.length + 1,
  });
  const valid = new WeakMap<GraphQLSchema, WeakSet<DocumentNode>>();
  return {
    onParse({ setParseFn }) {
      setParseFn((text: string) => {
        const document = documents.get(text) ?? parse(text);
        documents.set(text, document);
        return document;
      });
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
