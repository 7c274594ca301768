const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Gives a way to stop listening. A signal walks all of its listeners to add or remove one, and here there are thousands. */
export function whenStopping(stopping: AbortSignal, listener: () => void): () => void {
  const all = listeners.get(stopping) ?? new Set();
  if (!listeners.has(stopping)) {
    listeners.set(stopping, all);
    stopping.addEventListener('abort', () => {
      for (const each of all) each();
    });
  }
  all.add(listener);
  return () => void all.delete(listener);
}
