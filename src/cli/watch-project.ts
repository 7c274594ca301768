import { existsSync, type FSWatcher, watch } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

// An editor's save is often several writes.
const QUIET_MS = 100;

export interface Watched {
  /** The folder of model files. */
  readonly schema: string;
  readonly files: readonly string[];
}

export interface ProjectWatch {
  /** Resolves once every save so far has been reloaded. */
  settled(): Promise<void>;
  stop(): void;
}

/** Runs `reload`, which must not reject, after files change, and never twice at once. */
export function watchProject(watched: () => Watched, reload: () => Promise<void>): ProjectWatch {
  let watchers: FSWatcher[] = [];
  let reloading = Promise.resolve();
  let [isQueued, isStopped, changedAt] = [false, false, 0];
  const unwatch = (): void => {
    for (const watcher of watchers) watcher.close();
  };
  // Folders are watched, not files, since many editors save by replacing one. `base` may have come or gone.
  const rewatch = (): void => {
    const { schema, files } = watched();
    const start = (folder: string, names?: readonly string[]): FSWatcher[] => {
      const onChange = (_: unknown, name: string | null): unknown =>
        (names && name && !names.includes(name)) || changed();
      return existsSync(folder) ? [watch(folder, onChange).on('error', changed)] : [];
    };
    const names = files.map((file) => basename(file));
    const next = [
      ...[schema, join(schema, 'base')].flatMap((folder) => start(folder)),
      ...[...new Set(files.map(dirname))].flatMap((folder) => start(folder, names)),
    ];
    // Only now, or a save that has not been reported yet would be lost.
    unwatch();
    watchers = next;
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
    const before = JSON.stringify(watched());
    await reload();
    if (!isStopped && JSON.stringify(watched()) !== before) rewatch();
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
