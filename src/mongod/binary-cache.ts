import { mkdir, mkdtemp, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, join } from 'node:path';
import type { MongodBinary } from './inspect-mongod.ts';

export const EXECUTABLE_SUFFIX = process.platform === 'win32' ? '.exe' : '';

const STAGING_PREFIX = 'download-';
const BINARY_PREFIX = 'mongod-';
const CONDA_PREFIX = 'conda-';
const ABANDONED_AFTER_MS = 24 * 60 * 60 * 1000;

export function cacheDir(): string {
  return join(process.env.XDG_CACHE_HOME || process.env.LOCALAPPDATA || join(homedir(), '.cache'), 'tenantql');
}

export interface CachedBinary {
  readonly path: string;
  readonly isConda: boolean;
}

/** Newest release first. */
export async function listCached(): Promise<CachedBinary[]> {
  const found = (await entriesStartingWith(BINARY_PREFIX)).map((path) => ({
    name: basename(path),
    path,
    isConda: false,
  }));
  for (const dir of await entriesStartingWith(CONDA_PREFIX)) {
    const [mark] = await entriesStartingWith(BINARY_PREFIX, dir);
    if (mark) found.push({ name: basename(mark), path: mongodIn(prefixIn(dir)), isConda: true });
  }
  return found.sort((a, b) => b.name.localeCompare(a.name, 'en', { numeric: true }));
}

/**
 * Lets `download` work in a folder of its own, then moves its binary into the cache with one rename.
 * So nobody ever sees half a binary, and two processes can fetch at once without a lock.
 */
export async function addToCache(download: (dir: string) => Promise<MongodBinary>): Promise<MongodBinary> {
  const staging = await newFolder(STAGING_PREFIX);
  try {
    const { path: staged, version } = await download(staging);
    const path = join(cacheDir(), `${BINARY_PREFIX}${version}${EXECUTABLE_SUFFIX}`);
    await rename(staged, path);
    return { path, version };
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}

/**
 * A conda environment holds its own path, so it cannot be moved into place. It is made where it stays, in a folder of
 * its own, and counts only once an empty file with its version stands beside it.
 */
export async function addCondaToCache(
  install: (prefix: string, mongod: string) => Promise<MongodBinary>,
): Promise<MongodBinary> {
  const dir = await newFolder(CONDA_PREFIX);
  try {
    const binary = await install(prefixIn(dir), mongodIn(prefixIn(dir)));
    await writeFile(join(dir, BINARY_PREFIX + binary.version), '');
    return binary;
  } catch (error) {
    await rm(dir, { recursive: true, force: true });
    throw error;
  }
}

function prefixIn(dir: string): string {
  return join(dir, 'env');
}

function mongodIn(prefix: string): string {
  return join(prefix, process.platform === 'win32' ? 'Library/bin/mongod.exe' : 'bin/mongod');
}

async function newFolder(prefix: string): Promise<string> {
  await mkdir(cacheDir(), { recursive: true });
  await removeAbandoned();
  return mkdtemp(join(cacheDir(), prefix));
}

async function removeAbandoned(): Promise<void> {
  const unfinished = await entriesStartingWith(STAGING_PREFIX);
  for (const dir of await entriesStartingWith(CONDA_PREFIX)) {
    if (!(await entriesStartingWith(BINARY_PREFIX, dir)).length) unfinished.push(dir);
  }
  for (const path of unfinished) {
    const stats = await stat(path).catch(() => undefined);
    if (stats && Date.now() - stats.mtimeMs > ABANDONED_AFTER_MS) await rm(path, { recursive: true, force: true });
  }
}

async function entriesStartingWith(prefix: string, dir = cacheDir()): Promise<string[]> {
  const names = await readdir(dir).catch(() => []);
  return names.filter((name) => name.startsWith(prefix)).map((name) => join(dir, name));
}
