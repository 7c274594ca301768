// Ways to look through a history. client.ts describes its entries.

export const isOk = ({ outcome }) => outcome === 'ok';
export const isRefused = ({ outcome }) => outcome === 'fail';

export const operations = (history, op) => history.filter((entry) => entry.op === op);

/** The operations of one name that gave a result. */
export const answered = (history, op) => operations(history, op).filter(({ result }) => result !== undefined);

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
