export const LOST = 'lost';
export const DOUBLED = 'doubled';
export const REFUSED_YET_APPLIED = 'refused yet applied';
export const ROLLED_BACK = 'read and then rolled back';
export const STALE = 'stale read';
export const NOT_SERIALIZABLE = 'not serializable';
export const UNEXPECTED_ERROR = 'unexpected error';
export const NO_PROGRESS = 'no progress';

/** The evidence is entries of the history, and records of the final state. */
export const anomaly = (kind, what, ...evidence) => ({ kind, what, evidence });
