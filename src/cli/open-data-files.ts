import { type FileHandle, open } from 'node:fs/promises';
import { basename } from 'node:path';
import { messageOf, SetupError } from '../base/errors.ts';
import type { DataFile } from '../files/read/sheet.ts';
import { type Scratch, withScratch } from '../files/scratch.ts';

/** Opens every file before `work` starts, so that a wrong path stops it at once. */
export function withDataFiles<T>(
  paths: readonly string[],
  work: (files: readonly DataFile[], scratch: Scratch) => Promise<T>,
): Promise<T> {
  return withScratch(async (scratch) => {
    const [files, opened]: [DataFile[], FileHandle[]] = [[], []];
    try {
      for (const path of paths) files.push(await openOne(path, opened, scratch));
      return await work(files, scratch);
    } finally {
      await Promise.all(opened.map((handle) => handle.close()));
    }
  });
}

async function openOne(path: string, opened: FileHandle[], scratch: Scratch): Promise<DataFile> {
  try {
    let handle = await open(path);
    opened.push(handle);
    // A pipe can be read only once, and has no size.
    if (!(await handle.stat()).isFile()) {
      const copy = await scratch();
      for await (const chunk of handle.createReadStream()) await copy.appendFile(chunk);
      handle = copy;
    }
    return { name: basename(path), handle, start: 0, size: (await handle.stat()).size };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const known = { ENOENT: 'there is no such file', EISDIR: 'it is a folder. Name the files in it' }[String(code)];
    throw new SetupError(`Cannot read ${path}: ${known ?? messageOf(error)}.`);
  }
}
