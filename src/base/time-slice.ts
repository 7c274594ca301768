import { setImmediate as nextLoop } from 'node:timers/promises';

const SLICE_MS = 20;

/** When work first asked in this pass of the event loop. All requests share it, since they share the processor. */
let passBegan: number | undefined;

/** A promise to wait for when this pass of the event loop has gone on for long enough. Call it between steps of long work. */
export function giveWay(): Promise<void> | undefined {
  if (passBegan === undefined) {
    passBegan = performance.now();
    setImmediate(() => {
      passBegan = undefined;
    });
  }
  return performance.now() - passBegan < SLICE_MS ? undefined : nextPass();
}

/** For a step that cannot be cut: a promise to wait for if it alone, since `began`, has taken a whole slice. */
export function giveWayIfLong(began: number): Promise<void> | undefined {
  return performance.now() - began < SLICE_MS ? undefined : nextPass();
}

async function nextPass(): Promise<void> {
  // Asked for while sockets are being read, the first comes in this same pass, before any of them is read again.
  await nextLoop();
  await nextLoop();
  // Asking again starts the clock of the new pass.
  void giveWay();
}

/** Runs `step` for each item in turn, and lets other requests run whenever the steps have taken a while. */
export async function inSlices<T>(items: Iterable<T>, step: (item: T) => void): Promise<void> {
  const began = performance.now();
  let isFirst = true;
  for (const item of items) {
    const pause = giveWay();
    if (pause && !isFirst) await pause;
    isFirst = false;
    step(item);
  }
  // A single large item would otherwise go through every pass of its caller without a break.
  const pause = giveWayIfLong(began);
  if (pause) await pause;
}

/** The same, for steps that each give a result. */
export async function mapInSlices<T, R>(items: Iterable<T>, step: (item: T) => R): Promise<R[]> {
  const results: R[] = [];
  await inSlices(items, (item) => results.push(step(item)));
  return results;
}
