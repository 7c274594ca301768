import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { notes, seeded } from '../support/changes.ts';
import { useServer } from '../support/server.ts';

const [SEED, HISTORIES, STEPS] = [5, 16, 24];

vi.setConfig({ maxConcurrency: HISTORIES });

const server = await useServer();

const NAMES = ['a', 'b', 'c'];
const TYPES = {
  text: { type: 'string', samples: ['1', '22', '3', 'x'] },
  number: { type: 'int', samples: [0, 5, -1] },
  numbers: { type: 'int', list: true, samples: [[1], [4], [2, 3]] },
  texts: { type: 'string', list: true, samples: [['7'], ['y']] },
};

class InTheWay extends Error {}

function convert(value, to) {
  const { type, list } = TYPES[to];
  const items = [value].flat().map(type === 'int' ? Number : String);
  if (items.some(Number.isNaN) || (!list && items.length !== 1)) throw new InTheWay();
  return list ? items : items[0];
}

/** What a tenant should hold. A field's `uid` is its identity, and records keep their values by it. */
class Reference {
  fields = [];
  hidden = [];
  versions = new Map();
  records = new Map();
  uids = 0;

  /** Throws `InTheWay`, with nothing changed. A field whose uid is unknown is found by name, or is new. */
  change(wanted) {
    const known = [...this.fields, ...this.hidden];
    const free = (among, name) =>
      among.findLast((old) => old.name === name && !fields.some(({ uid }) => uid === old.uid));
    const fields = wanted.map((field) => ({ ...field, uid: known.find(({ uid }) => uid === field.uid)?.uid }));
    const hidden = this.hidden.toSorted((a, b) => a.uid - b.uid);
    for (const field of fields) field.uid ??= free(this.fields, field.renamedFrom)?.uid;
    for (const field of fields) field.uid ??= free(this.fields, field.name)?.uid;
    for (const field of fields) field.uid ??= free(hidden, field.renamedFrom)?.uid ?? ++this.uids;

    const carried = (record) => ({
      ...record,
      ...Object.fromEntries(
        fields.map(({ uid, type, required }) => {
          const value = record[uid] ?? (required ? TYPES[type].samples[0] : null);
          return [uid, value === null ? null : convert(value, type)];
        }),
      ),
    });
    this.records = new Map([...this.records].map(([id, record]) => [id, carried(record)]));
    this.hidden = known.filter((old) => !fields.some(({ uid }) => uid === old.uid));
    this.fields = fields;
  }

  values() {
    const shown = (record) => Object.fromEntries(this.fields.map(({ uid, name }) => [name, record[uid] ?? null]));
    return [...this.records].sort(([a], [b]) => a - b).map(([, record]) => ({ n: record.n, ...shown(record) }));
  }
}

const pick = (items, n) => items[n % items.length];
const withOne = (fields, n, edit) => fields.map((field) => (field === pick(fields, n) ? { ...field, ...edit } : field));

/** Each gives the next fields, from the present ones and two random numbers. */
const EDITS = {
  add: (fields, x, y) =>
    fields.some(({ name }) => name === pick(NAMES, x))
      ? fields
      : [...fields, { name: pick(NAMES, x), type: pick(Object.keys(TYPES), y), required: y % 5 === 0 }],
  remove: (fields, x) => fields.filter((field) => field !== pick(fields, x)),
  rename: (fields, x, y) => withOne(fields, x, { name: `r${y}`, renamedFrom: pick(fields, x)?.name }),
  retype: (fields, x, y) => withOne(fields, x, { type: pick(Object.keys(TYPES), y) }),
  require: (fields, x) => withOne(fields, x, { required: !pick(fields, x)?.required }),
};

const number = fc.noBias(fc.nat(1_000_000));
const kind = fc.constantFrom(
  ...Object.keys(EDITS),
  'add',
  'rollback',
  'rollback',
  'purge',
  'delete',
  ...Array(5).fill('write'),
);
const histories = fc.sample(
  fc.array(fc.tuple(fc.noBias(kind), number, number), { minLength: STEPS, maxLength: STEPS }),
  {
    seed: SEED,
    numRuns: HISTORIES,
  },
);

test.concurrent.for(histories.map((steps, n) => ({ steps, index: n + 1 })))(
  'random history $index of changes, rollbacks and writes keeps every value',
  async ({ steps, index }) => {
    // Half of the tenants keep their fields inside an object.
    const isNested = index % 2 === 1;
    const modelOf = (fields) => {
      const declared = fields.map(({ name, type, required, renamedFrom }) => {
        const { samples, ...options } = TYPES[type];
        return [name, { ...options, renamedFrom, ...(required && { required, default: samples[0] }) }];
      });
      const all = { n: 'int', ...Object.fromEntries(declared) };
      return notes(isNested ? { o: { type: 'object', fields: all } } : all);
    };
    const wrap = (values) => (isNested ? { o: values } : values);
    const reference = new Reference();
    reference.change(NAMES.map((name, n) => ({ name, type: Object.keys(TYPES)[n] })));
    reference.versions.set(1, reference.fields);
    const tenant = await seeded(server, modelOf(reference.fields));

    async function write(id, fields, n) {
      const record = { ...reference.records.get(id), n };
      const input = { n };
      for (const [position, { uid, name, type, required }] of fields.entries()) {
        record[uid] = input[name] = pick([...TYPES[type].samples, ...(required ? [] : [null])], n >> position);
      }
      await (reference.records.has(id) ? tenant.update(id, wrap(input)) : tenant.create([{ id, ...wrap(input) }]));
      reference.records.set(id, record);
    }

    async function change(fields, make, n) {
      // Another field of a record is written while the change runs.
      const [id] = reference.records.keys();
      const [outcome] = await Promise.all([make().catch((error) => error), id && write(id, [], n)]);
      try {
        reference.change(fields);
      } catch (error) {
        if (!(error instanceof InTheWay)) throw error;
        return expect(String(outcome)).toContain('CONFLICT');
      }
      expect(outcome).toEqual(expect.any(Number));
      reference.versions.set(outcome, reference.fields);
    }

    const apply = (fields, n) => change(fields, () => tenant.apply(modelOf(fields)), n);
    await write(1, reference.fields, index);
    for (const [step, [kind, x, y]] of steps.entries()) {
      const id = 1 + (x % 3);
      if (kind === 'write') {
        await write(id, reference.fields, y);
      } else if (kind === 'delete') {
        if (reference.records.delete(id)) await tenant.query(`mutation { deleteNote(id: ${id}) { id } }`);
      } else if (kind === 'purge') {
        await tenant.purge();
        reference.hidden = [];
      } else if (kind === 'rollback') {
        const [version, fields] = pick([...reference.versions], x);
        await change(fields, () => tenant.rollback(version), y);
      } else {
        const present = reference.fields.map(({ renamedFrom: _, ...field }) => field);
        await apply(EDITS[kind](present, x, y), y);
      }
      expect(await tenant.values(), `step ${step}: ${kind}`).toEqual(reference.values().map(wrap));
    }

    // All reach one model, and so one compiled schema, each with the stored keys of its own history.
    await apply(
      NAMES.map((name) => ({ name, type: 'texts' })),
      index,
    );
    expect(await tenant.values()).toEqual(reference.values().map(wrap));
  },
);
