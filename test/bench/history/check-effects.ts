import { anomaly, DOUBLED, LOST, REFUSED_YET_APPLIED, ROLLED_BACK, STALE } from './anomaly.ts';
import { groupBy, isOk, isRefused } from './history.ts';

/**
 * For writes that each leave a lasting trace. `applied` lists a write's token once for each time that the final state
 * shows it. A sighting `{ read, token, isSeen }` says whether a read showed that write.
 */
export function checkEffects(writes, applied, sightings = []) {
  const traces = groupBy(applied, (token) => token);
  const sightingsOf = groupBy(sightings, ({ token }) => token);
  return writes.flatMap((write) => [
    ...checkWrite(write, traces.get(write.token)?.length ?? 0),
    ...(sightingsOf.get(write.token) ?? []).flatMap((each) => checkSighting(each, write, traces.has(write.token))),
  ]);
}

function checkWrite(write, times) {
  if (times > 1) return [anomaly(DOUBLED, `A write was applied ${times} times.`, write)];
  if (times === 0 && isOk(write)) return [anomaly(LOST, 'An acknowledged write is not in the final state.', write)];
  if (times === 1 && isRefused(write))
    return [anomaly(REFUSED_YET_APPLIED, `A write that got ${write.code} is in the final state.`, write)];
  return [];
}

function checkSighting({ read, isSeen }, write, isApplied) {
  if (isSeen && !isApplied)
    return [anomaly(ROLLED_BACK, 'A read showed a write that is not in the final state.', write, read)];
  if (!isSeen && isApplied && isOk(write) && write.end < read.start)
    return [anomaly(STALE, 'A read missed a write that was acknowledged before it began.', write, read)];
  return [];
}
