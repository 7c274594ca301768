import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { becomePrimary, REPLICA_SET } from './become-primary.ts';
import { type DataFolder, openDataFolder } from './data-folder.ts';
import { endOrphan } from './end-orphan.ts';
import { findMongod } from './find-mongod.ts';
import { ContendedError, type RunningMongod, runMongod } from './run-mongod.ts';

export interface LocalMongoOptions {
  readonly dataDir: string;
  /** Told of a download, of a new port, and of a `mongod` that stops unasked. */
  readonly notify?: (line: string) => void;
  /** More arguments for `mongod`. */
  readonly args?: readonly string[];
}

export interface LocalMongo {
  readonly uri: string;
  /** Resolves once `mongod` has gone and the folder is free. May be called again. */
  stop(): Promise<void>;
}

const LOOPBACK = '127.0.0.1';
const MAX_TRIES = 3;

const SETTINGS = [
  ['--bind_ip', LOOPBACK],
  // The defaults suit a dedicated server: half of the memory, and 5% of the disk.
  ['--wiredTigerCacheSizeGB', '0.5'],
  ['--oplogSize', '256'],
  ['--setParameter', 'diagnosticDataCollectionEnabled=false'],
  // There is no other node to hand clients over to.
  ['--setParameter', 'shutdownTimeoutMillisForSignaledShutdown=0'],
  process.platform === 'win32' ? [] : ['--nounixsocket'],
  ['--quiet'],
].flat();

/** Starts a one-node replica set on a loopback port, with its files under `dataDir`, and waits until it takes writes. */
export async function startLocalMongo(options: LocalMongoOptions): Promise<LocalMongo> {
  const folder = await openDataFolder(options.dataDir);
  let mongod: RunningMongod | undefined;
  let stopping: Promise<void> | undefined;
  const stop = (): Promise<void> => (stopping ??= Promise.resolve(mongod?.stop()).then(folder.unlock));
  try {
    const launched = await launch(folder, options);
    mongod = launched.mongod;
    await becomePrimary(launched.host);
    void mongod.exited.then((how) => {
      if (!stopping) options.notify?.(`MongoDB stopped (${how}); start tenantql again. Its log is ${folder.logPath}`);
    });
    return { uri: `mongodb://${launched.host}/?directConnection=true`, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function launch(
  folder: DataFolder,
  { notify, args = [] }: LocalMongoOptions,
): Promise<{ mongod: RunningMongod; host: string }> {
  const last = await folder.lastRun();
  const binary = await findMongod({ release: last?.release, notify });
  const signature = ['--dbpath', folder.dbPath, '--replSet', REPLICA_SET];
  for (let tries = 1; ; tries++) {
    await endOrphan(folder.dbPath, signature);
    // The old port is preferred, so that a URI saved in a database tool keeps working.
    const port = await freePort(last?.port ?? 0).catch(() => freePort(0));
    // mongod first looks for itself at the old address, and waits 30 s if the program there never answers.
    if (last?.port && port !== last.port) notify?.(`Port ${last.port} is taken, so MongoDB is moving to ${port}.`);
    await folder.remember({ release: binary.version, port });
    try {
      const all = [...signature, '--port', String(port), ...SETTINGS, ...args];
      return { mongod: await runMongod(binary.path, all, folder.logPath), host: `${LOOPBACK}:${port}` };
    } catch (error) {
      if (!(error instanceof ContendedError) || tries === MAX_TRIES) throw error;
    }
  }
}

/** Rejects if `port` is taken; 0 asks for any. */
async function freePort(port: number): Promise<number> {
  const server = createServer((socket) => socket.destroy()).listen(port, LOOPBACK);
  await once(server, 'listening');
  const address = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return address.port;
}
