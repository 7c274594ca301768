// Random bases, releases and edits. Each entity and field has a `description` that it keeps for life, which tells the
// test what is what. Bases and tenants take their names from the same few words, so that they would clash if they could.
import { addEntity, addField, removeField, renameField, updateEntity, updateField } from './vendor.ts';

const WORDS = ['score', 'Partner', 'close date', 'er', 'customer', 'größe', 'owner', 'site', 'kind', 'notes', 'deals'];
const NOUNS = ['Deal', 'Company', 'Site', 'Customer', 'Er', 'Visit', 'Partner'];
const VALUES = ['new', 'won', 'on hold', 'On Hold', 'lost', 'demo'];

const fold = (name) => name.toLowerCase().replaceAll(/\W/g, '');
const valueIn = (entry) => entry.value ?? entry;

export class Chance {
  #next;
  #made = 0;

  /** `next` gives a whole number below its argument. */
  constructor(next) {
    this.#next = next;
  }

  pick = (items) => items[this.#next(items.length)];
  some = (items) => items.filter(() => this.#next(2));
  times = (most, make) => Array.from({ length: 1 + this.#next(most) }, make);
  identity = () => `#${this.#made++}`;

  field(entities) {
    const type = this.pick([
      { type: 'string' },
      { type: 'int' },
      { type: 'enum', values: ['new', 'won'], extensible: true, ordered: this.pick([true, false]) },
      { type: 'ref', to: this.pick(entities) },
    ]);
    return { ...type, description: this.identity() };
  }
}

const namesOf = (map) => Object.entries(map).flatMap(([name, { renamedFrom }]) => [name, renamedFrom ?? name]);
const freeIn = (map, words, chance) =>
  chance.pick(words.filter((word) => word !== 'deals' && !namesOf(map).some((name) => fold(name) === fold(word))));

function rename(map, name, to) {
  map[to] = { ...map[name], renamedFrom: name };
  delete map[name];
}

/** Each changes `entities` in place, or else passes. */
const RELEASES = {
  addField({ entities, fields, chance }) {
    const name = freeIn(fields, WORDS, chance);
    if (name) fields[name] = chance.field(Object.keys(entities));
  },
  addEntity({ entities, chance }) {
    const name = freeIn(entities, NOUNS, chance);
    if (name)
      entities[name] = {
        description: chance.identity(),
        fields: { name: { type: 'string', description: chance.identity() } },
      };
  },
  renameField({ fields, name, chance, touched }) {
    const to = freeIn(fields, WORDS, chance);
    if (to && !touched.has(fields[name].description)) rename(fields, name, to);
    touched.add(fields[to]?.description);
  },
  renameEntity({ entities, entity, chance, touched }) {
    const to = freeIn(entities, NOUNS, chance);
    if (!to || touched.has(entities[entity].description)) return;
    touched.add(entities[entity].description);
    rename(entities, entity, to);
    for (const { fields } of Object.values(entities))
      for (const each of Object.values(fields)) if (each.to === entity) each.to = to;
  },
  removeField({ fields, name }) {
    if (name !== 'name') delete fields[name];
  },
  removeEntity({ entities, entity }) {
    if (Object.keys(entities).length < 2) return;
    delete entities[entity];
    for (const { fields } of Object.values(entities))
      for (const [name, { to }] of Object.entries(fields)) if (to === entity) delete fields[name];
  },
  addValue({ field, chance }) {
    const value = chance.pick(VALUES);
    const taken = field.values?.flatMap((each) => [valueIn(each), each.renamedFrom ?? '']);
    if (taken && !taken.some((each) => fold(each) === fold(value))) field.values.splice(1, 0, value);
  },
  renameValue({ field }) {
    if (field.values?.[0] === 'new') field.values[0] = { value: 'fresh', renamedFrom: 'new' };
  },
  tighten({ field, chance }) {
    Object.assign(field, { int: { max: chance.pick([1, 500]) }, string: { maxLength: 50 } }[field.type]);
  },
  retype({ fields, name, field: { type, description, renamedFrom } }) {
    if (type === 'int' || type === 'enum') fields[name] = { type: 'string', description, renamedFrom };
  },
  close({ field }) {
    delete field.extensible;
  },
};

/** The next release, which drops the `renamedFrom` of the one before. `known` is absent for the first. */
export function releaseAfter(known, chance) {
  const entities = JSON.parse(JSON.stringify(known?.entities ?? {}), (key, value) =>
    key === 'renamedFrom' ? undefined : value,
  );
  const before = structuredClone(entities);
  // A name that has just been given up still stands for its data, and what is new has none to rename.
  const touched = new Set();
  const kinds = known
    ? chance.times(5, () => chance.pick(Object.keys(RELEASES)))
    : ['addEntity', 'addEntity', ...Array(6).fill('addField')];
  for (const kind of kinds.sort((a, b) => a.startsWith('remove') - b.startsWith('remove'))) {
    const entity = chance.pick(Object.keys(entities));
    const fields = entities[entity]?.fields ?? {};
    const name = chance.pick(Object.keys(fields));
    if (kind.startsWith('rename')) {
      const isOld = (part) => JSON.stringify(before).includes(`"${part?.description}"`);
      if (!isOld(kind === 'renameEntity' ? entities[entity] : fields[name])) continue;
    }
    RELEASES[kind]({ entities, entity, fields, name, field: fields[name], chance, touched });
  }
  const [first, { fields }] = Object.entries(entities)[0];
  const form = {
    [first]: { read: { except: chance.some(Object.keys(fields)) }, create: { fields: Object.keys(fields) } },
  };
  const maxFields = known ? chance.pick([1, 50]) : 50;
  return {
    customize: { prefix: 'custom', maxFields },
    entities,
    roles: { viewer: { '*': { read: true } }, ...(known && { form }) },
  };
}

/** One edit of a tenant that has these `_model` entities. It may well be refused. */
export function editOf(entities, chance) {
  const { name: entity, fields } = chance.pick(entities);
  const { name, type, custom } = chance.pick(fields) ?? { name: 'none' };
  const names = entities.map((each) => each.name);
  const fresh = () => addField(entity, chance.pick(WORDS), chance.field(names));
  const set = {
    int: [{ max: 900 }, { default: 7, required: true }],
    string: [{ maxLength: 90 }, { default: 'text', required: true }, { index: true }],
    enum: [
      { values: ['new', ...new Set([chance.pick(VALUES), 'demo'])] },
      { values: [chance.pick(VALUES)] },
      { default: 'new' },
    ],
  }[type];
  return chance.pick([
    fresh,
    fresh,
    () =>
      addEntity(chance.pick(NOUNS), { [chance.pick(WORDS)]: chance.field(names) }, { description: chance.identity() }),
    () => updateField(entity, name, { label: chance.pick(WORDS), ...chance.pick(set ?? [{}]) }),
    () => updateField(entity, name, chance.pick(set ?? [{ meta: 1 }])),
    () =>
      updateEntity(entity, { order: [name], indexes: [{ fields: [name] }], ...(type !== 'ref' && { title: name }) }),
    () => (custom ? chance.pick([renameField(entity, name, chance.pick(WORDS)), removeField(entity, name)]) : fresh()),
  ])();
}

/** Values for a record of an entity, in which every reference leads to the record "1". */
export function valuesOf({ fields }, chance) {
  const valueFor = ({ type, values }) =>
    ({ int: 2, string: chance.identity(), ref: '1' })[type] ?? chance.pick(values).value;
  return Object.fromEntries(fields.map((field) => [field.name, valueFor(field)]));
}
