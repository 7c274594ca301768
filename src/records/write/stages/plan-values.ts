import { ApiError } from '../../../base/errors.ts';
import { WEIGHT } from '../../../base/memory.ts';
import { giveWay, giveWayIfLong } from '../../../base/time-slice.ts';
import type { Change, Write } from '../write.ts';

// What a change takes beside its values.
const FIELDS_OF_A_CHANGE = 10;

/** Works out the values that each create and update writes, and the references that they add. */
export async function planValues({ planner, commit }: Write, changes: readonly Change[]): Promise<void> {
  for (const [index, change] of changes.entries()) {
    const { action, input, issues, before, isReplacement } = change;
    if (change.values) continue;
    // The first record that one input does not suit says all there is to say.
    if (action === 'delete' || (issues.list.length && input === changes[index - 1]?.input)) continue;
    const pause = index > 0 && giveWay();
    if (pause) await pause;
    const { fields } = issues.cost;
    const began = performance.now();
    try {
      const planned = before
        ? planner.update(input, before.record, issues, isReplacement)
        : planner.create(input, issues);
      change.values = planned.values;
      change.targets = planned.targets;
      if (planner.pacing.hasPostponed) await planner.pacing.runPostponed();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      commit.refuse(change, error);
    }
    // Its values, its draft and its answer each have every field, however few the input gave.
    const waiting =
      commit.quota.useMemory((issues.cost.fields - fields + FIELDS_OF_A_CHANGE) * 2 * WEIGHT.field) ??
      giveWayIfLong(began);
    if (waiting) await waiting;
  }
}
