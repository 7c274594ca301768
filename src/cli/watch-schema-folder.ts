import { existsSync, type FSWatcher, watch } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

// An editor's save is often several writes.
const QUIET_MS = 100;

export interface SchemaWatch {
  /** Resolves once every save so far has been reloaded. */
  settled(): Promise<void>;
  stop(): void;
}

/** Runs `reload`, which must not reject, after files change, and never twice at once. */
export function watchSchemaFolder(dir: string, reload: () => Promise<void>): SchemaWatch {
  let watchers: FSWatcher[] = [];
  let reloading = Promise.resolve();
  let [isQueued, isStopped, changedAt] = [false, false, 0];
  const unwatch = (): void => {
    for (const watcher of watchers) watcher.close();
  };
  // Folders are watched, not files, since many editors save by replacing one. `base` may have come or gone.
  const rewatch = (): void => {
    unwatch();
    watchers = [dir, join(dir, 'base')].filter(existsSync).map((folder) => watch(folder, changed).on('error', changed));
  };
  const changed = (): void => {
    changedAt = performance.now();
    if (!isQueued) reloading = reloading.then(reloadWhenQuiet);
    isQueued = true;
  };
  const reloadWhenQuiet = async (): Promise<void> => {
    while (performance.now() - changedAt < QUIET_MS) await sleep(QUIET_MS / 4);
    isQueued = false;
    if (isStopped) return;
    rewatch();
    await reload();
  };
  rewatch();
  return {
    settled: () => reloading,
    stop() {
      isStopped = true;
      unwatch();
    },
  };
}
