import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Makes a temporary file. */
export type Scratch = () => Promise<FileHandle>;

/** Runs `work` with temporary files. They have no name, so not even a killed process leaves one behind. */
export async function withScratch<T>(work: (scratch: Scratch) => Promise<T>): Promise<T> {
  const opened: Promise<FileHandle>[] = [];
  const create = async (): Promise<FileHandle> => {
    const path = join(tmpdir(), `tenantql-import-${randomUUID()}`);
    const handle = await open(path, 'wx+', 0o600);
    await unlink(path);
    return handle;
  };
  try {
    return await work(() => {
      const opening = create();
      opened.push(opening);
      return opening;
    });
  } finally {
    await Promise.allSettled(opened.map(async (opening) => (await opening).close()));
  }
}
