import { mkdir, mkdtemp, readdir, rename, rm, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { MongodBinary } from './inspect-mongod.ts';

export const EXECUTABLE_SUFFIX = process.platform === 'win32' ? '.exe' : '';

const STAGING_PREFIX = 'download-';
const ABANDONED_AFTER_MS = 24 * 60 * 60 * 1000;

export function cacheDir(): string {
  return join(process.env.XDG_CACHE_HOME || process.env.LOCALAPPDATA || join(homedir(), '.cache'), 'tenantql');
}

/** The paths of the cached binaries, newest release first. */
export async function listCached(): Promise<string[]> {
  const paths = await entriesStartingWith('mongod-');
  return paths.sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
}

/**
 * Lets `download` work in a folder of its own, then moves its binary into the cache with one rename.
 * So nobody ever sees half a binary, and two processes can fetch at once without a lock.
 */
export async function addToCache(download: (dir: string) => Promise<MongodBinary>): Promise<MongodBinary> {
  await mkdir(cacheDir(), { recursive: true });
  await removeAbandonedDownloads();
  const staging = await mkdtemp(join(cacheDir(), STAGING_PREFIX));
  try {
    const { path: staged, version } = await download(staging);
    const path = join(cacheDir(), `mongod-${version}${EXECUTABLE_SUFFIX}`);
    await rename(staged, path);
    return { path, version };
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}

async function removeAbandonedDownloads(): Promise<void> {
  for (const path of await entriesStartingWith(STAGING_PREFIX)) {
    const stats = await stat(path).catch(() => undefined);
    if (stats && Date.now() - stats.mtimeMs > ABANDONED_AFTER_MS) await rm(path, { recursive: true, force: true });
  }
}

async function entriesStartingWith(prefix: string): Promise<string[]> {
  const names = await readdir(cacheDir()).catch(() => []);
  return names.filter((name) => name.startsWith(prefix)).map((name) => join(cacheDir(), name));
}
