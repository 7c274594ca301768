// A replica set of three nodes on loopback, and the ways to make it fail.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { findMongod } from '../../src/mongod/find-mongod.ts';
import { runMongod } from '../../src/mongod/run-mongod.ts';

const NAME = 'three';
const LONGEST_WAIT_MS = 60_000;

const SETTINGS = [
  ['--replSet', NAME, '--bind_ip', '127.0.0.1', '--nounixsocket', '--quiet'],
  ['--wiredTigerCacheSizeGB', '0.25', '--oplogSize', '128'],
  ['--setParameter', 'enableTestCommands=1'],
  ['--setParameter', 'diagnosticDataCollectionEnabled=false'],
].flat();

/** One `mongod`. It keeps its port and its data through a restart. */
class Member {
  /** `running`, `frozen` or `dead`. */
  state = 'dead';
  #binary;
  #args;
  #dir;
  #process;

  constructor(binary, args, dir, port) {
    this.#binary = binary;
    this.#args = args;
    this.#dir = dir;
    this.port = port;
    this.host = `127.0.0.1:${port}`;
    this.logPath = `${dir}.log`;
    mkdirSync(dir);
  }

  /** Starts it unless it is alive, and resolves once its port is open. It joins the others a moment later. */
  async restart() {
    if (this.state !== 'dead') return;
    const args = [...SETTINGS, ...this.#args, '--dbpath', this.#dir, '--port', String(this.port)];
    const { exited } = await runMongod(this.#binary, args, this.logPath);
    const pid = Number(readFileSync(join(this.#dir, 'mongod.lock'), 'utf8'));
    // runMongod ends an orphan with SIGTERM, which a frozen process never sees.
    const dismiss = whenOrphaned('kill -KILL "$0"', pid);
    const gone = exited.then(() => {
      this.state = 'dead';
      dismiss();
    });
    this.#process = { pid, gone };
    this.state = 'running';
  }

  async kill() {
    if (this.state !== 'dead') process.kill(this.#process.pid, 'SIGKILL');
    await this.#process?.gone;
  }

  /** Its sockets stay open, and nothing answers on them. */
  freeze() {
    if (this.state !== 'running') return;
    process.kill(this.#process.pid, 'SIGSTOP');
    this.state = 'frozen';
  }

  thaw() {
    if (this.state !== 'frozen') return;
    process.kill(this.#process.pid, 'SIGCONT');
    this.state = 'running';
  }

  /** It copies no more writes, but still answers heartbeats and votes, so the primary stays primary. */
  lag() {
    return this.command({ configureFailPoint: 'stopReplProducer', mode: 'alwaysOn' });
  }

  release() {
    return this.command({ configureFailPoint: 'stopReplProducer', mode: 'off' });
  }

  /** Runs a command on this node's `admin` database. */
  async command(command) {
    // A client that was kept would wait for a dead node when it closed.
    const client = new MongoClient(`mongodb://${this.host}`, {
      directConnection: true,
      serverSelectionTimeoutMS: 10_000,
    });
    try {
      return await client.db('admin').command(command);
    } finally {
      await client.close();
    }
  }
}

class ReplicaSet {
  #removeFolder;

  constructor(nodes, removeFolder) {
    this.nodes = nodes;
    this.uri = `mongodb://${nodes.map(({ host }) => host).join(',')}/?replicaSet=${NAME}`;
    this.#removeFolder = removeFolder;
  }

  #running() {
    return this.nodes.filter(({ state }) => state === 'running');
  }

  #hellos() {
    return Promise.all(this.#running().map(async (node) => ({ node, ...(await node.command({ hello: 1 })) })));
  }

  /** Waits until exactly one running node takes writes, and gives it. */
  primary() {
    return until('a primary', async () => {
      const primaries = (await this.#hellos()).filter(({ isWritablePrimary }) => isWritablePrimary);
      return primaries.length === 1 && primaries[0].node;
    });
  }

  /** The running nodes other than the primary. */
  async secondaries() {
    const primary = await this.primary();
    return this.#running().filter((node) => node !== primary);
  }

  /** Makes the secondaries lag, so that no write reaches a majority until `release`. */
  async lag() {
    await Promise.all((await this.secondaries()).map((node) => node.lag()));
  }

  async release() {
    await Promise.all(this.#running().map((node) => node.release()));
  }

  /** Deposes the primary, even if no other node has all of its writes, and gives the next one. */
  async stepDown() {
    await (await this.primary()).command({ replSetStepDown: 5, secondaryCatchUpPeriodSecs: 1, force: true });
    return this.primary();
  }

  /** Undoes every fault, and waits until all three nodes have every write. */
  async heal() {
    for (const node of this.nodes) node.thaw();
    await Promise.all(this.nodes.map((node) => node.restart()));
    await this.release();
    const note = { appendOplogNote: 1, data: { healed: true }, writeConcern: { w: 3, wtimeout: 2_000 } };
    await until('all nodes to catch up', async () => {
      const { writeConcernError } = await (await this.primary()).command(note);
      return !writeConcernError && (await this.#hellos()).filter(({ secondary }) => secondary).length === 2;
    });
  }

  /** Ends the nodes, in whatever state, and removes their data. */
  async stop() {
    await Promise.all(this.nodes.map((node) => node.kill()));
    this.#removeFolder();
  }
}

/**
 * Resolves when all three nodes are in step. Call `stop` at the end; if this process dies first, they go with it.
 * A primary that hears from neither secondary for `electionTimeoutMs` steps down. `parameters` are MongoDB's own.
 */
export async function startReplicaSet({ electionTimeoutMs = 2_000, parameters = {} } = {}) {
  const args = Object.entries(parameters).flatMap(([name, value]) => ['--setParameter', `${name}=${value}`]);
  const { path } = await findMongod({ notify: console.error });
  const dir = mkdtempSync(join(tmpdir(), 'tenantql-set-'));
  const dismiss = whenOrphaned('sleep 1; rm -rf "$0"', dir);
  const nodes = (await freePorts(3)).map((port) => new Member(path, args, join(dir, String(port)), port));
  const set = new ReplicaSet(nodes, () => {
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    dismiss();
  });
  try {
    const starts = await Promise.allSettled(nodes.map((node) => node.restart()));
    for (const { reason } of starts) if (reason) throw reason;
    const members = nodes.map(({ host }, _id) => ({ _id, host }));
    const settings = { electionTimeoutMillis: electionTimeoutMs, heartbeatIntervalMillis: 200 };
    await nodes[0].command({ replSetInitiate: { _id: NAME, members, settings } });
    // Left alone, the first election would wait for the timeout.
    await until('the first election', () => nodes[0].command({ replSetStepUp: 1 }));
    await set.heal();
    return set;
  } catch (error) {
    await set.stop();
    throw error;
  }
}

/** Runs a shell script, with `argument` as `$0`, if this process dies in any way. Gives the function that cancels it. */
function whenOrphaned(script, argument) {
  const options = { stdio: ['pipe', 'ignore', 'ignore'], detached: true };
  const shell = spawn('/bin/sh', ['-c', `read line; ${script}`, String(argument)], options);
  return () => shell.kill('SIGKILL');
}

/** All are held until the last is known, so that they differ. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** The first truthy answer. A node that is changing its role refuses commands, so a failure is only a "not yet". */
export async function until(what, ask) {
  let cause: unknown;
  for (const deadline = Date.now() + LONGEST_WAIT_MS; Date.now() < deadline; await sleep(100)) {
    const answer = await ask().catch((error) => {
      cause = error;
    });
    if (answer) return answer;
  }
  throw new Error(`Gave up waiting for ${what}.`, { cause });
}
