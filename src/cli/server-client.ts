import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { messageOf, SetupError } from '../base/errors.ts';

interface Answer<Data> {
  readonly data?: Data;
  readonly errors?: readonly { readonly message: string; readonly extensions?: { readonly code?: string } }[];
}

/** A running server, as the commands reach it. It does not use `fetch`, which gives up on an answer after five minutes. */
export class ServerClient {
  readonly #url: string;

  constructor(url: string) {
    this.#url = url;
  }

  async send(
    method: string,
    path: string,
    headers: OutgoingHttpHeaders = {},
    body?: string | Readable,
  ): Promise<IncomingMessage> {
    const key = process.env.TENANTQL_ADMIN_KEY;
    const open = /^https/i.test(this.#url) ? httpsRequest : httpRequest;
    const request = open(this.#url + path, {
      method,
      agent: false,
      headers: { ...headers, ...(key && { authorization: `Bearer ${key}` }) },
    });
    if (body instanceof Readable) body.on('error', (error) => request.destroy(error)).pipe(request);
    else request.end(body);
    try {
      const [response] = (await once(request, 'response')) as [IncomingMessage];
      // The server may refuse a body that is still being sent. Its answer says why.
      request.on('error', () => {});
      return response;
    } catch (error) {
      throw new SetupError(
        `No answer from tenantql at ${this.#url} (${messageOf(error) || 'refused'}). Start it, or name it with --url.`,
      );
    }
  }

  /** The answer of a route that streams. A refusal is thrown. */
  async stream(...request: Parameters<ServerClient['send']>): Promise<IncomingMessage> {
    const response = await this.send(...request);
    if (response.statusCode === 200 && !response.headers['content-type']?.includes('html')) return response;
    const problem = await jsonOf<{ detail?: string; code?: string }>(response);
    // An upload may still be under way.
    response.socket?.destroy();
    throw this.#refusal(response, problem.code, problem.detail);
  }

  async admin<Data>(query: string, variables: object): Promise<Data> {
    const response = await this.send(
      'POST',
      '/admin/graphql',
      { 'content-type': 'application/json' },
      JSON.stringify({ query, variables }),
    );
    const { data, errors: [error] = [] } = await jsonOf<Answer<Data>>(response);
    if (error || !data) throw this.#refusal(response, error?.extensions?.code, error?.message);
    return data;
  }

  #refusal({ statusCode }: IncomingMessage, code: string | undefined, message: string | undefined): SetupError {
    if (code === 'UNAUTHENTICATED') return new SetupError("Set TENANTQL_ADMIN_KEY to the server's admin key.");
    return new SetupError(message ?? `${this.#url} answered ${statusCode}, and not as tenantql does. Check --url.`);
  }
}

/** Empty if the body is no JSON object. */
function jsonOf<Body extends object>(response: IncomingMessage): Promise<Partial<Body>> {
  return text(response)
    .then((body) => Object(JSON.parse(body)))
    .catch(() => ({}));
}
