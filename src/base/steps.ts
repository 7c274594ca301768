import { giveWay } from './time-slice.ts';

/** Long work that yields wherever it may be interrupted. Its caller chooses whether it is. */
export type Steps<T> = Generator<void, T, void>;

/** A step for each item. */
export function* mapInSteps<T, R>(items: Iterable<T>, step: (item: T) => R): Steps<R[]> {
  const results: R[] = [];
  for (const item of items) {
    if (results.length) yield;
    results.push(step(item));
  }
  return results;
}

/** Runs the steps without a break. */
export function finish<T>(steps: Steps<T>): T {
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}

/** Runs the steps, and lets other requests run whenever they have taken a while. Short work gives no promise. */
export function finishInSlices<T>(steps: Steps<T>): T | Promise<T> {
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    const pause = giveWay();
    if (pause) return resume(steps, pause);
  }
}

async function resume<T>(steps: Steps<T>, pause: Promise<void> | undefined): Promise<T> {
  for (; ; pause = giveWay()) {
    if (pause) await pause;
    const step = steps.next();
    if (step.done) return step.value;
  }
}
