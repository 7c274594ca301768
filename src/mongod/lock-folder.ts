import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { constants, open } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';

export type Unlock = () => Promise<void>;

/** BSD and macOS take `flock` as a flag of `open`; Node passes it on but has no name for it. */
const O_EXLOCK = 0x20;

/**
 * Takes the lock of a folder, given by its real path, or returns undefined if someone holds it.
 * The operating system frees the lock when its holder dies, so it is never stale and no pid has to be trusted.
 */
export async function lockFolder(dir: string): Promise<Unlock | undefined> {
  const name = `tenantql-${createHash('sha256').update(dir).digest('hex')}`;
  try {
    if (process.platform === 'linux') return await holdSocketName(`\0${name}`);
    if (process.platform === 'win32') return await holdSocketName(`\\\\.\\pipe\\${name}`);
    const file = await open(join(dir, 'lock'), constants.O_CREAT | constants.O_NONBLOCK | O_EXLOCK);
    return () => file.close();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'EADDRINUSE' || code === 'EAGAIN') return undefined;
    throw error;
  }
}

async function holdSocketName(path: string): Promise<Unlock> {
  const server = createServer((socket) => socket.destroy()).listen({ path, exclusive: true });
  await once(server.unref(), 'listening');
  return () => new Promise((resolve) => server.close(() => resolve()));
}
