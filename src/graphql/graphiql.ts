import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import type { Exchange } from '../base/exchange.ts';
import { hashOf } from '../base/json.ts';
import { membersOf } from '../model/members.ts';
import type { Model } from '../model/model.ts';

export const GRAPHIQL_SCRIPT = '/graphiql.js';

/** Works for every tenant, and says nothing of any. */
export const GENERIC_QUERY = '{\n  _model {\n    version\n    entities {\n      name\n      plural\n    }\n  }\n}\n';

const SAMPLE_FIELDS = 6;

// The page holds a key, and draws descriptions that a tenant wrote as Markdown. So it may reach this server alone.
const CONTENT_POLICY = [
  "default-src 'self'",
  "style-src 'unsafe-inline'",
  'img-src data:',
  'font-src data:',
  'worker-src blob:',
  "frame-ancestors 'none'",
].join('; ');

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
    const root = Array.from(exchange.path.split('/').slice(2), () => '..').join('/');
    const json = JSON.stringify(options).replaceAll('<', '\\u003c');
    const page = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>GraphiQL</title>
<link rel="icon" href="data:,">
<body class="no-focus-outline">
<noscript>GraphiQL needs JavaScript.</noscript>
<div id="root"></div>
<script type="application/json" id="options">${json}</script>
<script src="${root}${GRAPHIQL_SCRIPT}"></script>
</body>
</html>
`;
    exchange.send(200, 'text/html; charset=utf-8', page, { vary: 'accept', 'content-security-policy': CONTENT_POLICY });
  }

  async sendScript(exchange: Exchange): Promise<void> {
    this.#script ??= loadScript();
    const { body, etag } = await this.#script;
    const { request, response } = exchange;
    const caching = { etag, 'cache-control': 'no-cache', vary: 'accept-encoding' };
    const type = 'text/javascript; charset=utf-8';
    if (request.headers['if-none-match']?.includes(etag)) return void response.writeHead(304, caching).end();
    if (request.headers['accept-encoding']?.includes('gzip')) {
      return exchange.send(200, type, body, { ...caching, 'content-encoding': 'gzip' });
    }
    // Streamed, since anyone may ask, and a slow reader would otherwise hold all 9 MB.
    await pipeline([body], createGunzip(), response.writeHead(200, { ...caching, 'content-type': type }));
  }
}

/** Runs in the browser, after GraphiQL's bundle. */
const START = `
const { title, defaultQuery, asksForKey } = JSON.parse(document.getElementById('options').textContent);
document.title = title;

// Tenants share an origin, and each must open on its own tabs.
const own = (key) => location.pathname + ':' + key;
const ownKeys = () => Object.keys(localStorage).filter((key) => key.startsWith(own('')));
const storage = {
  getItem: (key) => localStorage.getItem(own(key)),
  setItem: (key, value) => localStorage.setItem(own(key), value),
  removeItem: (key) => localStorage.removeItem(own(key)),
  clear: () => ownKeys().forEach((key) => localStorage.removeItem(key)),
  get length() { return ownKeys().length; },
};

// The schema depends on the key. GraphiQL offers no call that fetches it again, only this shortcut.
const refetchSchema = () => dispatchEvent(new KeyboardEvent('keydown', { key: 'R', ctrlKey: true, shiftKey: true }));
let pause;
const onEditHeaders = () => {
  clearTimeout(pause);
  pause = setTimeout(refetchSchema, 400);
};
// Under dev, whoever comes back to the window may just have saved a model file.
if (!asksForKey) addEventListener('focus', refetchSchema);

YogaGraphiQL.renderYogaGraphiQL(document.getElementById('root'), {
  title,
  defaultQuery,
  storage,
  onEditHeaders,
  endpoint: location.pathname,
  ...(asksForKey && {
    defaultHeaders: '{ "Authorization": "Bearer " }',
    defaultEditorToolsVisibility: 'headers',
    shouldPersistHeaders: false,
  }),
});
`;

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
{${START}}
`;
  return { body: await promisify(gzip)(script), etag: `"${hashOf(script)}"` };
}
