import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import type { Exchange } from '../base/exchange.ts';
import { hashOf } from '../base/json.ts';
import { membersOf } from '../model/members.ts';
import type { Model } from '../model/model.ts';

export const GRAPHIQL_SCRIPT = '/graphiql.js';

/** Works for every tenant, and says nothing of any. */
export const GENERIC_QUERY = '{\n  _model {\n    version\n    entities {\n      name\n      plural\n    }\n  }\n}\n';

const SAMPLE_FIELDS = 6;

export function sampleQuery({ entities }: Model): string {
  const entity = entities.find(({ grants }) => grants.read);
  if (!entity) return GENERIC_QUERY;
  const plain = membersOf(entity.fields).filter(({ as, isRelation }) => !as.members && !as.deprecated && !isRelation);
  const fields = ['id', ...plain.slice(0, SAMPLE_FIELDS).map(({ name }) => name)].map((name) => `      ${name}\n`);
  return `{\n  ${entity.names.queries.list}(first: 10) {\n    totalCount\n    nodes {\n${fields.join('')}    }\n  }\n}\n`;
}

export function wantsGraphiQL({ request }: Exchange): boolean {
  return request.method === 'GET' && (request.headers.accept?.includes('text/html') ?? false);
}

/** GraphiQL, from this server alone. Its 9 MB are loaded on first use, and kept compressed. */
export class GraphiQL {
  #script: Promise<{ body: Buffer; etag: string }> | undefined;

  /** `title` and `defaultQuery` are all that the page knows. */
  sendPage(exchange: Exchange, options: { title: string; defaultQuery: string; asksForKey: boolean }): void {
    // Relative, so that it works wherever the handler is mounted.
    const root = exchange.path
      .split('/')
      .slice(2)
      .map(() => '..')
      .join('/');
    const json = JSON.stringify(options).replaceAll('<', '\\u003c');
    const page = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>GraphiQL</title>
<link rel="icon" href="data:,">
<body class="no-focus-outline">
<div id="root"></div>
<script type="application/json" id="options">${json}</script>
<script src="${root}${GRAPHIQL_SCRIPT}"></script>
</body>
</html>
`;
    exchange.send(200, 'text/html; charset=utf-8', page, { vary: 'accept', 'x-frame-options': 'DENY' });
  }

  async sendScript(exchange: Exchange): Promise<void> {
    this.#script ??= loadScript();
    const { body, etag } = await this.#script;
    const { headers } = exchange.request;
    const caching = { etag, 'cache-control': 'public, max-age=3600', vary: 'accept-encoding' };
    const type = 'text/javascript; charset=utf-8';
    if (headers['if-none-match'] === etag) exchange.response.writeHead(304, caching).end();
    else if (headers['accept-encoding']?.includes('gzip'))
      exchange.send(200, type, body, { ...caching, 'content-encoding': 'gzip' });
    else exchange.send(200, type, await promisify(gunzip)(body), caching);
  }
}

async function loadScript(): Promise<{ body: Buffer; etag: string }> {
  const { css, js, editorWorkerService, jsonWorker, graphqlWorker } = await import(
    '@graphql-yoga/render-graphiql/graphiql'
  );
  const script = `
const workers = ${JSON.stringify({ editorWorkerService, json: jsonWorker, graphql: graphqlWorker })};
self.MonacoEnvironment = {
  globalAPI: false,
  getWorkerUrl: (_, label) => URL.createObjectURL(new Blob([workers[label]], { type: 'text/javascript' })),
};
document.head.appendChild(document.createElement('style')).textContent = ${JSON.stringify(css)};
${js};
{
  const { title, defaultQuery, asksForKey } = JSON.parse(document.getElementById('options').textContent);
  document.title = title;
  // Tenants share an origin, and each must open on its own tabs.
  const own = (key) => location.pathname + ':' + key;
  const storage = {
    getItem: (key) => localStorage.getItem(own(key)),
    setItem: (key, value) => localStorage.setItem(own(key), value),
    removeItem: (key) => localStorage.removeItem(own(key)),
    clear: () => Object.keys(localStorage).filter((key) => key.startsWith(own(''))).forEach((key) => localStorage.removeItem(key)),
    get length() { return localStorage.length; },
  };
  YogaGraphiQL.renderYogaGraphiQL(document.getElementById('root'), {
    title,
    defaultQuery,
    storage,
    endpoint: location.pathname,
    ...(asksForKey && { defaultHeaders: '{ "Authorization": "Bearer " }', defaultEditorToolsVisibility: 'headers' }),
  });
}
`;
  return { body: await promisify(gzip)(script), etag: `"${hashOf(script)}"` };
}
