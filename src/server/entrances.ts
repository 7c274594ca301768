import type { ApiError } from '../base/errors.ts';
import type { Exchange } from '../base/exchange.ts';
import { sendProblem } from '../base/problem.ts';
import { serveImport } from '../files/import/serve-import.ts';
import { serveExport } from '../files/serve-export.ts';
import { sendGraphQLError } from '../graphql/endpoint.ts';
import { sdlOf } from '../graphql/schema-cache.ts';
import type { Records } from '../records/records.ts';
import { sendOpenApi } from '../rest/openapi.ts';
import { refuseRest, serveRest } from '../rest/serve-rest.ts';
import type { Services } from './services.ts';

/** One way into a tenant, at `/t/{tenant}/{name}`. By the time it runs, the caller has been let in. */
export interface Entrance {
  /** `segments` is the rest of the path, still percent-encoded. */
  serve(exchange: Exchange, records: Records, segments: readonly string[], services: Services): Promise<void> | void;
  /** Sends an error in the form that this entrance's clients read. */
  refuse(exchange: Exchange, error: ApiError): void;
  /** Whether it takes `segments` at all. */
  readonly hasSubpaths?: boolean;
  /** It reads the request's body itself, as a stream, under a limit of its own. */
  readonly streamsBody?: boolean;
}

export const ENTRANCES: ReadonlyMap<string, Entrance> = new Map<string, Entrance>([
  [
    'graphql',
    {
      serve: (exchange, records, _, { graphql }) => graphql.serve(exchange, { records }),
      refuse: sendGraphQLError,
    },
  ],
  [
    'schema.graphql',
    {
      serve: async (exchange, { access }, _, { schemas }) =>
        exchange.send(
          200,
          'text/plain; charset=utf-8',
          sdlOf(await schemas.get(schemas.wholeFor(access), access.scope)),
        ),
      refuse: sendGraphQLError,
    },
  ],
  ['rest', { serve: serveRest, refuse: refuseRest, hasSubpaths: true }],
  ['openapi.json', { serve: sendOpenApi, refuse: sendProblem }],
  ['import', { serve: serveImport, refuse: sendProblem, hasSubpaths: true, streamsBody: true }],
  ['export', { serve: serveExport, refuse: sendProblem, hasSubpaths: true }],
]);
