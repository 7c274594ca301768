import { anomaly, STALE } from './anomaly.ts';

/** A read of a record must show at least the `_version` that any write to it was answered with before the read began. */
export function checkFreshness(writes, reads) {
  return reads.flatMap((read) => {
    const version = read.result?._version ?? 0;
    const missed = writes.find(
      ({ key, end, result }) => key === read.key && end < read.start && result?._version > version,
    );
    return missed
      ? [anomaly(STALE, 'A read showed an older version than one acknowledged before it.', missed, read)]
      : [];
  });
}
