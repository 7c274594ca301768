import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MongoClient } from 'mongodb';
import { startLocalMongo } from '../../src/mongod/start-local-mongo.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const ADMIN_KEY = 'the-admin-key-of-the-benchmark';

const PROBE = new URL('./probe.js', import.meta.url).href;
const cleanups = [];

/** Runs when the benchmark ends, latest first. */
export const defer = (cleanup) => cleanups.push(cleanup);

/** Runs a benchmark, and stops whatever it started, however it ends. */
export async function benchmark(title, run) {
  const cleanUp = async () => {
    while (cleanups.length) await Promise.resolve().then(cleanups.pop()).catch(console.error);
  };
  process.on('SIGINT', () => cleanUp().then(() => process.exit(130)));
  const memory = Math.round(totalmem() / 2 ** 30);
  console.log(
    `## ${title}\n\nNode ${process.versions.node}, ${cpus().length} cores (${cpus()[0].model}), ${memory} GiB\n`,
  );
  try {
    await run();
  } finally {
    await cleanUp();
  }
}

export function scratchFolder(parent = tmpdir()) {
  mkdirSync(parent, { recursive: true });
  const dir = mkdtempSync(join(parent, 'tenantql-bench-'));
  defer(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  return dir;
}

/** A mongod of its own: `{ uri, client }`. */
export async function startMongo() {
  const { uri, stop } = await startLocalMongo({ dataDir: scratchFolder(), notify: console.error });
  const client = new MongoClient(uri, { writeConcern: { w: 'majority' } });
  defer(() => client.close().then(stop));
  console.log(`MongoDB ${(await client.db().admin().serverInfo()).version}\n`);
  return { uri, client };
}

/**
 * Starts a Node program that prints its loopback URL. `usage()` gives its CPU microseconds so far and its memory;
 * `usage({ collect: true })` collects garbage first.
 */
export async function startProgram(args, { env = {}, node = [] } = {}) {
  const argv = ['--expose-gc', '--import', PROBE, ...node, ...args];
  const options = { cwd: ROOT, env: { ...process.env, NODE_ENV: 'production', ...env } };
  const child = spawn(process.execPath, argv, { ...options, stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
  const exited = once(child, 'exit');
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  defer(() => stop('SIGKILL'));
  const url = await new Promise((resolve, reject) => {
    const read = (chunk) => {
      const found = /http:\/\/127\.0\.0\.1:\d+/.exec(chunk);
      if (!found) return;
      child.stdout.off('data', read).resume();
      resolve(found[0]);
    };
    child.stdout.on('data', read);
    exited.then(([code]) => reject(new Error(`${args.join(' ')} exited with ${code}.`)));
  });
  const usage = async (request = {}) => {
    child.send(request);
    return (await once(child, 'message'))[0];
  };
  return { url, child, stop, usage };
}

let built: string | undefined;

/** The command as users run it. Under tsx, which names every closure as it is made, it would be markedly slower. */
export function builtCommand() {
  if (built) return built;
  const dir = scratchFolder(join(ROOT, 'node_modules/.cache'));
  copyFileSync(join(ROOT, 'package.json'), join(dir, 'package.json'));
  execFileSync('npx', ['tsc', '--noCheck', '--declaration', 'false', '--outDir', join(dir, 'dist')], { cwd: ROOT });
  built = join(dir, 'dist/cli/main.js');
  return built;
}

/** `tenantql serve` with its default limits and no tenants, unless `env` and `schema` say otherwise. */
export function startServe(mongoUri, { env = {}, node = [], schema = scratchFolder() } = {}) {
  const args = [builtCommand(), 'serve', '--host', '127.0.0.1', '--port', '0', '--schema', schema];
  return startProgram(args, { env: { MONGODB_URI: mongoUri, TENANTQL_ADMIN_KEY: ADMIN_KEY, ...env }, node });
}

/** The data of an operation that must succeed. */
export async function query(url, text, variables = undefined, key = ADMIN_KEY) {
  const headers = { 'content-type': 'application/json', authorization: `Bearer ${key}` };
  const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify({ query: text, variables }) });
  const { data, errors } = await response.json();
  if (errors) throw new Error(JSON.stringify(errors));
  return data;
}

export function applyModel({ url }, tenant, model) {
  const text = 'mutation ($tenant: ID!, $model: JSON!) { applyModel(tenant: $tenant, model: $model) { version } }';
  return query(`${url}/admin/graphql`, text, { tenant, model });
}

/** While `work` runs: the server's peak memory, and how long it takes to answer someone else. */
export async function watching(server, work) {
  const seen = { heap: 0, rss: 0, waits: [] };
  let isOver = false;
  const sampling = (async () => {
    while (!isOver) {
      const started = performance.now();
      const { heapUsed, rss } = await server.usage();
      seen.waits.push(performance.now() - started);
      Object.assign(seen, { heap: Math.max(seen.heap, heapUsed), rss: Math.max(seen.rss, rss) });
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  })();
  const { cpu } = await server.usage();
  const result = await work().finally(() => {
    isOver = true;
  });
  await sampling;
  return { ...result, ...seen, cpu: (await server.usage()).cpu - cpu };
}

/** Numbers in [0, 1) that depend on the seed alone. */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (state * 48271) % 2147483647;
    return (state - 1) / 2147483646;
  };
}

export function percentile(values, fraction) {
  const sorted = [...values].sort((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * fraction))];
}

export const mebibytes = (bytes) => Math.round(bytes / 2 ** 20);

/** Prints rows of equal keys as a Markdown table. */
export function printTable(rows) {
  const columns = Object.keys(rows[0]);
  const lines = [columns, columns.map(() => '---'), ...rows.map((row) => columns.map((column) => row[column]))];
  console.log(`${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`);
}
