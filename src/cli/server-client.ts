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

  async admin<Data>(query: string, variables: object): Promise<Data> {
    const response = await this.send(
      'POST',
      '/admin/graphql',
      { 'content-type': 'application/json' },
      JSON.stringify({ query, variables }),
    );
    const answer = await text(response)
      .then((body): Answer<Data> => JSON.parse(body))
      .catch((): Answer<Data> => ({}));
    const [error] = answer.errors ?? [];
    if (error?.extensions?.code === 'UNAUTHENTICATED')
      throw new SetupError("Set TENANTQL_ADMIN_KEY to the server's admin key.");
    if (error) throw new SetupError(error.message);
    if (!answer.data)
      throw new SetupError(`${this.#url} answered ${response.statusCode}, and not as tenantql does. Check --url.`);
    return answer.data;
  }
}
