import type { Exchange } from '../base/exchange.ts';
import type { Services } from './services.ts';

const MOST_LISTED = 1_000;

/** Lists the tenants under `dev`, and none otherwise. An id has no character that HTML would need escaped. */
export async function sendHomePage(exchange: Exchange, { settings, cluster }: Services): Promise<void> {
  const ids = settings.isDev ? await cluster.catalog.tenantIds({ limit: MOST_LISTED }) : [];
  const links = { graphql: 'GraphiQL', 'schema.graphql': 'SDL', 'openapi.json': 'OpenAPI' };
  const items = ids.map((id) => {
    const anchors = Object.entries(links).map(([path, label]) => `<a href="t/${id}/${path}">${label}</a>`);
    return `<li><b>${id}</b>: ${anchors.join(', ')}</li>`;
  });
  const body = settings.isDev
    ? `<ul>\n${items.join('\n')}\n</ul>\n<p><a href="admin/graphql">Admin API</a></p>`
    : "<p>A tenant's API is at <code>/t/{tenant}/graphql</code>.</p>";
  const head =
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>tenantql</title>\n<link rel="icon" href="data:,">';
  exchange.send(
    200,
    'text/html; charset=utf-8',
    `${head}\n<body style="font: 1rem/1.8 system-ui; margin: 2rem">\n<h1>tenantql</h1>\n${body}\n`,
  );
}
