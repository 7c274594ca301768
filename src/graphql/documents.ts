import type { DocumentNode, GraphQLSchema } from 'graphql';
import type { GraphQLParams, Plugin } from 'graphql-yoga';
import { ApiError, HTTP_STATUS } from '../base/errors.ts';
import { FairCache } from '../base/fair-cache.ts';
import { finishInSlices } from '../base/steps.ts';
import { checkOperation } from './check-operation.ts';
import type { RequestContext } from './context.ts';
import { requestError } from './errors.ts';
import { parseDocument } from './parse-document.ts';
import type { SchemaCache } from './schema-cache.ts';
import { validateDocument } from './validate-document.ts';

// A parsed document takes about a hundred times the memory of its text.
const CACHED_CHARACTERS = 250_000;

/**
 * Parses each text once, and checks it against its caller's schema. Both may take a while, and Yoga's own steps cannot
 * wait, so the work is done before them.
 */
export function useDocuments(schemas: SchemaCache, adminSchema: GraphQLSchema): Plugin<RequestContext, RequestContext> {
  const documents = new FairCache<DocumentNode>(CACHED_CHARACTERS);

  async function parse(text: string, tenant: string, { limits }: RequestContext): Promise<DocumentNode | Error> {
    try {
      const document = await finishInSlices(parseDocument(text, limits));
      documents.set(tenant, text, document, text.length + 1);
      return document;
    } catch (error) {
      return error instanceof ApiError ? requestError(error) : (error as Error);
    }
  }

  async function prepare({ query = '', variables }: GraphQLParams, context: RequestContext): Promise<void> {
    const access = context.records?.access;
    const tenant = access?.scope.tenant.id ?? context.admin?.ownerOf ?? '';
    const document = documents.get(tenant, query) ?? (await parse(query, tenant, context));
    context.document = document;
    if (document instanceof Error) return;
    context.checked = access
      ? await checkOperation(schemas, access, document, variables)
      : { errors: validateDocument(adminSchema, document), schema: adminSchema };
  }

  return {
    onParams({ paramsHandler, setParamsHandler }) {
      setParamsHandler((payload) =>
        prepare(payload.params, payload.context).then(
          () => paramsHandler(payload),
          (error) => ({ errors: [error instanceof ApiError ? requestError(error, HTTP_STATUS[error.code]) : error] }),
        ),
      );
    },
    onParse({ context: { document }, setParseFn }) {
      setParseFn(() => {
        if (document instanceof Error) throw document;
        return document;
      });
    },
    onValidate: ({ context: { checked }, setResult }) => setResult(checked?.errors ?? []),
  };
}
