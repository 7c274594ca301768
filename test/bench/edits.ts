import { setTimeout as sleep } from 'node:timers/promises';
import {
  applyModel,
  benchmark,
  mebibytes,
  percentile,
  printTable,
  query,
  seededRandom,
  startMongo,
  startServe,
} from './harness.ts';

// For a quicker run, give a smaller number of edits as the argument.
const EDITS = Number(process.argv[2] ?? 1_000);
const ROWS = 5;
const HEAP_MIB = 512;

const random = seededRandom(5);
const TYPES = [
  'string',
  'string',
  'int',
  'float',
  'boolean',
  'date',
  'decimal',
  { type: 'enum', values: ['a', 'b', 'c'] },
];

/** No two tags give the same model, so each is checked and compiled for itself. */
function modelOf(tag, entities, fields) {
  const entity = (_, index) => {
    const own = Array.from({ length: fields - 1 }, (_, n) => [
      `f${tag}X${n}`,
      TYPES[Math.floor(random() * TYPES.length)],
    ]);
    return [`Item${index}`, { plural: `Items${index}`, fields: { label: 'string', ...Object.fromEntries(own) } }];
  };
  return { entities: Object.fromEntries(Array.from({ length: entities }, entity)) };
}

async function timed(action) {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

const median = (times) => percentile(times, 0.5).toFixed(1);

await benchmark('Many edits of one model, and large models', async () => {
  const mongo = await startMongo();
  const server = await startServe(mongo.uri, { node: [`--max-old-space-size=${HEAP_MIB}`] });
  const urlOf = (id) => `${server.url}/t/${id}/graphql`;
  const write = (id) => query(urlOf(id), `mutation { createItem0(input: {id: 1, label: "${id}"}) { id } }`);
  const read = async (id, field = 'label') => {
    const { item0 } = await query(urlOf(id), `{ item0(id: 1) { label ${field} } }`);
    if (item0.label !== id) throw new Error(`${id} was given the record of ${item0.label}.`);
  };

  /** Takes `count` turns, and prints the median of each of their steps and the heap, for each fifth. */
  async function inRounds(noun, count, stepsOf) {
    const rows = [];
    for (let first = 0, size = Math.ceil(count / ROWS); first < count; first += size) {
      const [times, before] = [{}, await server.usage()];
      const last = Math.min(first + size, count);
      for (let n = first; n < last; n++) {
        for (const [name, step] of Object.entries(stepsOf(n)))
          times[name] = [...(times[name] ?? []), await timed(step)];
      }
      const { cpu } = await server.usage();
      const { heapUsed, rss } = await server.usage({ collect: true });
      const medians = Object.entries(times).map(([name, each]) => [`${name}, ms`, median(each)]);
      rows.push({
        [noun]: `${first + 1} to ${last}`,
        ...Object.fromEntries(medians),
        'server CPU for each, ms': ((cpu - before.cpu) / 1000 / (last - first)).toFixed(1),
        'heap, MiB': mebibytes(heapUsed),
        'RSS, MiB': mebibytes(rss),
      });
    }
    printTable(rows);
    // The caches are full after some hundreds of turns. A shorter run may still be filling them.
    const [full, end] = [rows[1]['heap, MiB'], rows.at(-1)['heap, MiB']];
    if (count >= 1_000 && end > full * 1.1) throw new Error(`The heap grew from ${full} to ${end} MiB.`);
  }

  console.log(
    `The model has 3 entities of 40 fields. The heap is limited to ${HEAP_MIB} MiB, and measured after a collection.\n`,
  );
  await applyModel(server, 't0', modelOf(0, 3, 40));
  await write('t0');

  const edited = modelOf('e', 3, 40);
  await applyModel(server, 'edited', edited);
  await write('edited');
  await inRounds('edits', EDITS, (n) => ({
    apply() {
      // Each edit renames a field, so that every version has a schema of its own.
      const { [`r${n - 1}`]: _, ...fields } = edited.entities.Item0.fields;
      edited.entities.Item0.fields = { ...fields, [`r${n}`]: { type: 'string', renamedFrom: `r${n - 1}` } };
      return applyModel(server, 'edited', edited);
    },
    'first request': () => read('edited', `r${n}`),
  }));

  console.log("Checking and compiling a model hold the event loop. This is another tenant's longest wait meanwhile.\n");
  const plans = Array.from({ length: 10 }, (_, n) => `p${n}: planModel(tenant: $id, model: $model) { ok }`);
  const planTenTimes = (id, model) =>
    query(`${server.url}/admin/graphql`, `query ($id: ID!, $model: JSON!) { ${plans.join(' ')} }`, { id, model });
  const stalls = [];
  for (const [entities, fields] of [
    [3, 40],
    [20, 15],
    [40, 95],
  ]) {
    const id = `large-${entities}`;
    const longestWait = async (action) => {
      let [longest, isOver] = [0, false];
      const watching = async () => {
        for (; !isOver; await sleep(1)) longest = Math.max(longest, await timed(() => read('t0')));
      };
      await read('t0');
      await Promise.all([watching(), action().finally(() => (isOver = true))]);
      return longest.toFixed(0);
    };
    stalls.push({
      model: `${entities} entities of ${fields} fields`,
      'while it is created, ms': await longestWait(() => applyModel(server, id, modelOf('l', entities, fields))),
      'during 10 plans in one request, ms': await longestWait(() => planTenTimes(id, modelOf('p', entities, fields))),
      'during its first request, ms': await longestWait(() => write(id)),
    });
  }
  printTable(stalls);
});
