import { existsSync, type FSWatcher, watch } from 'node:fs';
import { join } from 'node:path';

// An editor's save is often several writes.
const QUIET_MS = 100;

/** Runs `reload` after files change, never twice at once. Gives the function that stops it. */
export function watchSchemaFolder(dir: string, reload: () => Promise<void>): () => void {
  let watchers: FSWatcher[] = [];
  let timer: NodeJS.Timeout | undefined;
  let reloading = Promise.resolve();
  const stop = (): void => {
    clearTimeout(timer);
    for (const watcher of watchers) watcher.close();
  };
  // Folders are watched, not files, since many editors save by replacing one. `base` may have come or gone.
  const start = (): void => {
    stop();
    watchers = [dir, join(dir, 'base')].filter(existsSync).map((folder) => watch(folder, changed).on('error', changed));
  };
  const changed = (): void => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      start();
      reloading = reloading.then(reload);
    }, QUIET_MS);
  };
  start();
  return stop;
}
