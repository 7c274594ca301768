import { anomaly, DOUBLED, LOST, REFUSED_YET_APPLIED, ROLLED_BACK } from '../anomaly.ts';
import { checkFreshness } from '../check-freshness.ts';
import { answered, groupBy, isOk, isRefused, operations } from '../history.ts';

const KEYS = ['a', 'b', 'c'];

/** Blind updates of a few records. Each overwrites the last, so `_version` is what tells their number and order. */
export const updates = {
  name: 'updates',
  model: 'entities: { Cell: { fields: { token: string } } }',

  setUp: (client) =>
    client.query(`mutation { createManyCells(inputs: [${KEYS.map((id) => `{ id: "${id}" }`)}]) { id } }`),

  clients() {
    const update = (client) => {
      const [key, token] = [client.pick(KEYS), client.newToken()];
      const field = `updateCell(id: "${key}", input: { token: "${token}" }) { _version token }`;
      return client.write({ op: 'update', key, token }, field);
    };
    const look = (client) => client.read({ key: client.pick(KEYS) }, 'cell', '_version token');
    return [update, update, update, look];
  },

  readFinal: (client) => client.readAll('cell', 'id _version token'),

  check: (history, cells) =>
    cells.flatMap((cell) => {
      const entries = history.filter(({ key }) => key === cell.id);
      const [writes, reads] = [operations(entries, 'update'), answered(entries, 'read')];
      const views = [...answered(entries, 'update'), ...reads.filter(({ result }) => result), { result: cell }];
      return [
        ...checkNumber(writes, cell),
        ...checkTokens(writes, views),
        ...checkVersions(views, cell),
        ...checkFreshness(writes, reads),
      ];
    }),
};

function checkNumber(writes, cell) {
  const applied = cell._version - 1;
  const [least, most] = [writes.filter(isOk).length, writes.filter((write) => !isRefused(write)).length];
  if (applied < least) return [anomaly(LOST, `${least} updates were acknowledged, and ${applied} applied.`, cell)];
  if (applied <= most) return [];
  const kind = writes.some(isRefused) && applied <= writes.length ? REFUSED_YET_APPLIED : DOUBLED;
  return [anomaly(kind, `${most} updates were not refused, and ${applied} applied.`, cell)];
}

/** A write makes one version, and a refused one none. */
function checkTokens(writes, views) {
  const viewsOf = groupBy(views, ({ result }) => result.token);
  return writes.flatMap((write) => {
    const [first, ...others] = viewsOf.get(write.token) ?? [];
    if (!first) return [];
    if (isRefused(write))
      return [anomaly(REFUSED_YET_APPLIED, `A write that got ${write.code} was seen.`, write, first)];
    const again = others.find(({ result }) => result._version !== first.result._version);
    return again ? [anomaly(DOUBLED, 'One write was seen as two versions.', first, again)] : [];
  });
}

/** A version has one value. Of two, the one that was seen last has stayed. */
function checkVersions(views, cell) {
  const endOf = ({ end = Number.POSITIVE_INFINITY }) => end;
  return [...groupBy(views, ({ result }) => result._version)].flatMap(([version, same]) => {
    const last = same.reduce((latest, view) => (endOf(view) > endOf(latest) ? view : latest));
    const isGone = version > cell._version;
    return same
      .filter(({ result }) => isGone || result.token !== last.result.token)
      .map((view) =>
        anomaly(
          view.op === 'read' ? ROLLED_BACK : LOST,
          `This version ${version} did not stay.`,
          view,
          isGone ? cell : last,
        ),
      );
  });
}
