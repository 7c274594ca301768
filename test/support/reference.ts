// What reads should answer, worked out on arrays. It shares no code with the product, and favours plainness over speed.
// A model's fields are in their long form under their API names; records are as `createMany` takes them.
import { isDeepStrictEqual } from 'node:util';

const SYSTEM_FIELDS = { id: { type: 'ref' }, _version: { type: 'int' } };
const EXACT_PLACES = 12;

const hasValue = (value) => value !== undefined && value !== null;
const given = (input) => Object.entries(input).filter(([, value]) => value !== null);
const sign = (a, b) => Number(a > b) - Number(a < b);
const lower = (text) => [...text.toUpperCase()].map((letter) => letter.toLowerCase()).join('');
const PLAIN = { é: 'e', É: 'E', '\u0301': '', Ø: 'O', ό: 'ο' };
const plain = (text) => [...text].map((letter) => PLAIN[letter] ?? letter).join('');
const folded = ({ ignoreCase, ignoreAccents }, text) =>
  (ignoreCase ? lower : String)(ignoreAccents ? plain(text) : text);
const byCodePoint = (text) => [...text].map((each) => each.codePointAt(0).toString(16).padStart(6, '0')).join('');
const isExact = ({ type }) => type === 'bigint' || type === 'decimal';

export const enumName = (value) => value.toUpperCase().replace(' ', '_');
export const idName = (name, { list }) => (list ? `${name.slice(0, -1)}Ids` : `${name}Id`);

/** An exact number as a whole count of its twelfth decimal place. */
export function toUnits(text) {
  const [whole, fraction = ''] = text.split('.');
  return BigInt(whole + fraction.padEnd(EXACT_PLACES, '0').slice(0, EXACT_PLACES));
}

/** The fields inside an object, or the variants of a union as objects. */
export function membersOf({ fields, variants }) {
  const asObject = ([name, variant]) => [name, { type: 'object', isVariant: true, ...variant }];
  return variants ? Object.fromEntries(Object.entries(variants).map(asObject)) : fields;
}

/** The field that `name` stands for, and whether that name follows a reference. */
function lookUp(fields, name) {
  const [declared, field] = Object.entries(fields).find(([key, each]) => key === name || idName(key, each) === name);
  const key = field.to ? idName(declared, field) : declared;
  return { field, key, isRelation: key !== name };
}

/** Something that JavaScript's own `<` and `===` treat as the field's order does. */
function rank(field, value) {
  if (isExact(field)) return toUnits(value);
  if (field.type === 'ref') return /^(0|[1-9]\d{0,14})$/.test(value) ? value.padStart(20, ' ') : byCodePoint(value);
  if (field.ordered) return field.values.findIndex((each) => enumName(each) === value);
  if (field.type === 'enum') return field.values.find((each) => enumName(each) === value);
  return typeof value === 'string' ? byCodePoint(folded(field, value)) : value;
}

function compareRanks(a, b, direction = 'ASC') {
  const order = hasValue(a) && hasValue(b) ? sign(a, b) : sign(hasValue(a), hasValue(b));
  return direction === 'DESC' ? -order : order;
}

function lowerKeys(json) {
  if (Array.isArray(json)) return json.map(lowerKeys);
  if (typeof json !== 'object' || json === null) return json;
  return Object.fromEntries(Object.entries(json).map(([key, value]) => [key.toLowerCase(), lowerKeys(value)]));
}

function follow(json, path) {
  const step = (value, key) =>
    typeof value === 'object' && value !== null && Object.keys(value).includes(key) ? value[key] : null;
  return path ? path.split('.').reduce(step, json) : json;
}

function meetsOperators(field, stored, { path, ignoreCase, ...operators }) {
  const isJson = field.type === 'json';
  const isLowered = isJson && field.keys !== 'preserve';
  const normal = isLowered ? lowerKeys : (json) => json;
  const value = isJson ? follow(normal(stored), isLowered ? path?.toLowerCase() : path) : stored;
  const isAsStored = field.ignoreCase && ignoreCase === false;
  const as = {
    ...field,
    ignoreCase: ignoreCase ?? field.ignoreCase,
    ignoreAccents: field.ignoreAccents && !isAsStored,
  };
  const text = (each) => folded(as, each);
  const equals = (other) =>
    hasValue(value) && hasValue(other)
      ? isDeepStrictEqual(rank(as, value), rank(as, normal(other)))
      : hasValue(value) === hasValue(other);
  const order = (other) => (typeof value === typeof other ? sign(rank(as, value), rank(as, other)) : Number.NaN);
  const tests = {
    eq: equals,
    neq: (other) => !equals(other),
    in: (others) => others.some(equals),
    notIn: (others) => !others.some(equals),
    isNull: (isNull) => hasValue(value) !== isNull,
    lt: (other) => order(other) < 0,
    lte: (other) => order(other) <= 0,
    gt: (other) => order(other) > 0,
    gte: (other) => order(other) >= 0,
    contains: (part) => typeof value === 'string' && text(value).includes(text(part)),
    startsWith: (part) => typeof value === 'string' && text(value).startsWith(text(part)),
    endsWith: (part) => typeof value === 'string' && text(value).endsWith(text(part)),
  };
  return Object.entries(operators).every(
    ([name, operand]) => (operand === null && !name.endsWith('eq')) || tests[name](operand),
  );
}

function meetsQuantifiers(items, quantifiers, meets) {
  return given(quantifiers).every(([name, inner]) => {
    if (name === 'isNull') return hasValue(items) !== inner;
    const count = (items ?? []).filter((item) => meets(item, inner)).length;
    return { some: count > 0, none: count === 0, every: count === (items ?? []).length }[name];
  });
}

/** Each single value of a record at any depth, with its field. */
function leavesOf(fields, values) {
  return Object.keys(fields).flatMap((name) => {
    const { field, key } = lookUp(fields, name);
    const items = [values[key]].flat().filter(hasValue);
    return items.flatMap((value) => (membersOf(field) ? leavesOf(membersOf(field), value) : [{ field, value }]));
  });
}

function fieldsIn(fields) {
  return Object.values(fields).flatMap((field) => [field, ...fieldsIn(membersOf(field) ?? {})]);
}

function wordsOf(text) {
  return lower(text.normalize('NFD').replace(/\p{M}/gu, '')).match(/[\p{L}\d]+/gu) ?? [];
}

const clocks = new Map();

function wallClock(time, timeZone) {
  if (timeZone.startsWith('+')) return new Date(time + Date.parse(`1970-01-01T${timeZone.slice(1)}Z`));
  const style = { timeZone, dateStyle: 'short', timeStyle: 'medium' };
  if (!clocks.has(timeZone)) clocks.set(timeZone, new Intl.DateTimeFormat('sv', style));
  return new Date(`${clocks.get(timeZone).format(time)}Z`);
}

/** The first moment whose wall clock shows the same hour, day, week and so on. */
function bucketStart(time, unit, timeZone) {
  if (unit === 'HOUR') {
    const clock = wallClock(time, timeZone);
    return Math.floor(time / 1000) * 1000 - clock.getUTCMinutes() * 60_000 - clock.getUTCSeconds() * 1000;
  }
  const bucketAt = (moment) => {
    const clock = wallClock(moment, timeZone);
    const [days, months] = [Math.floor(clock / 86_400_000), clock.getUTCFullYear() * 12 + clock.getUTCMonth()];
    // 1 January 1970 was a Thursday.
    return Math.floor({ DAY: days, WEEK: (days + 3) / 7, MONTH: months, QUARTER: months / 3, YEAR: months / 12 }[unit]);
  };
  const bucket = bucketAt(time);
  let [outside, inside] = [time - 400 * 86_400_000, time];
  while (inside - outside > 1) {
    const middle = Math.floor((outside + inside) / 2);
    if (bucketAt(middle) === bucket) inside = middle;
    else outside = middle;
  }
  return inside;
}

export class Reference {
  #model;
  #records;
  #byId = new Map();
  #inverses = new Map();

  constructor(model, records) {
    this.#model = model;
    this.#records = {};
    for (const [entity, rows] of Object.entries(records)) {
      this.#records[entity] = rows.map((row) => ({ _version: 1, ...row }));
      this.#byId.set(entity, new Map(this.#records[entity].map((record) => [record.id, record])));
    }
    for (const [source, { fields }] of Object.entries(model.entities)) {
      const leaves = this.#records[source].map((record) => ({ record, leaves: leavesOf(fields, record) }));
      for (const reference of fieldsIn(fields).filter(({ to }) => to)) {
        const children = new Map(this.#records[reference.to].map(({ id }) => [id, new Set()]));
        for (const { record, leaves: values } of leaves)
          for (const { field, value } of values) if (field === reference) children.get(value).add(record);
        this.#inverses.set(reference.inverse, { source, children });
      }
    }
  }

  all(entity) {
    return this.#records[entity];
  }

  children(inverse, parentId) {
    return [...this.#inverses.get(inverse).children.get(parentId)];
  }

  /** The records that match, in order. */
  list(entity, { where = {}, search = '', orderBy = [] }, records = this.all(entity)) {
    const fields = this.#fields(entity);
    const isFound = (record) => {
      const texts = leavesOf(this.#model.entities[entity].fields, record).filter(({ field }) => field.search);
      const words = texts.flatMap(({ value }) => wordsOf(value));
      return wordsOf(search).every((start) => words.some((word) => word.startsWith(start)));
    };
    return records
      .filter((record) => this.#meets(fields, record, where) && (!search || isFound(record)))
      .sort(this.#comparer(entity, orderBy));
  }

  /** `after` and `before` are records here, which need not be in the list. */
  page(entity, { after, before, first, last, offset = 0, ...request }, records = this.all(entity)) {
    const list = this.list(entity, request, records);
    const compare = this.#comparer(entity, request.orderBy ?? []);
    let start = after ? list.filter((record) => compare(record, after) <= 0).length : 0;
    let end = before ? list.filter((record) => compare(record, before) < 0).length : list.length;
    if (last !== undefined || (first === undefined && before && !after)) {
      end = Math.max(start, end - offset);
      start = Math.max(start, end - (last ?? 50));
    } else {
      start = Math.min(end, start + offset);
      end = Math.min(end, start + (first ?? 50));
    }
    return {
      totalCount: list.length,
      nodes: list.slice(start, end).map(({ id }) => ({ id })),
      pageInfo: { hasPreviousPage: start > 0, hasNextPage: end < list.length },
    };
  }

  /** The count of some records, and each figure of the fields in `measures`. Exact totals come as `toUnits` gives them. */
  aggregate(entity, records, measures) {
    const figure = (kind, name) => {
      const { field, read } = this.#summary(entity, name);
      const values = records.map(read).filter(hasValue);
      if (!values.length) return null;
      if (kind === 'min' || kind === 'max') {
        const spelling = (value) => rank({ type: 'string' }, value);
        values.sort((a, b) => sign(rank(field, a), rank(field, b)) || sign(spelling(a), spelling(b)));
        const extreme = values.at(kind === 'min' ? 0 : -1);
        return isExact(field) ? toUnits(extreme) : extreme;
      }
      const sum = values.map((value) => rank(field, value)).reduce((a, b) => a + b);
      return kind === 'sum' ? sum : sum / (isExact(field) ? BigInt(values.length) : values.length);
    };
    const figures = Object.entries(measures).map(([kind, names]) => [
      kind,
      Object.fromEntries(names.map((name) => [name, figure(kind, name)])),
    ]);
    return { count: records.length, ...Object.fromEntries(figures) };
  }

  groups(entity, { where, by, timeZone = 'UTC', orderBy = [], first }, measures) {
    const keys = by.map(({ field: name, unit }) => {
      const { field, read } = this.#summary(entity, name);
      const starts = new Map();
      const startOf = (value) => {
        const start = bucketStart(Date.parse(value), unit, field.type === 'date' ? 'UTC' : timeZone);
        return new Date(start).toISOString().slice(0, value.length);
      };
      const bucket = (value) => starts.get(value) ?? starts.set(value, startOf(value)).get(value);
      return { name, field, read: (record) => (unit && hasValue(read(record)) ? bucket(read(record)) : read(record)) };
    });
    const members = new Map();
    for (const record of this.list(entity, { where })) {
      const identity = keys.map(({ field, read }) => (hasValue(read(record)) ? `=${rank(field, read(record))}` : ''));
      members.set(identity.join(), [...(members.get(identity.join()) ?? []), record]);
    }
    const shown = ({ name, field, read }, records) => {
      const [value = null] = records.map(read).sort();
      return [name, isExact(field) && value !== null ? toUnits(value) : value];
    };
    const order = [...orderBy, ...keys.map(({ name }) => ({ key: { [name]: 'ASC' } }))];
    const groups = [...members.values()].map((records) => {
      const key = Object.fromEntries(keys.map((each) => shown(each, records)));
      const places = order.map(({ count, ...element }) => {
        if (count) return [records.length, count];
        const [[kind, inner]] = Object.entries(element);
        const [[name, direction]] = Object.entries(inner);
        const value = (kind === 'key' ? key : this.aggregate(entity, records, { [kind]: [name] })[kind])[name];
        return [typeof value === 'string' ? rank(this.#summary(entity, name).field, value) : value, direction];
      });
      return { places, group: { key, ...this.aggregate(entity, records, measures) } };
    });
    groups.sort((a, b) => comparePlaces(a.places, b.places));
    return groups.slice(0, first).map(({ group }) => group);
  }

  #fields(entity) {
    return { ...SYSTEM_FIELDS, ...this.#model.entities[entity].fields };
  }

  #summary(entity, name) {
    const steps = name.split(/(?<=.)_/);
    const holder = { fields: this.#fields(entity) };
    const field = steps.reduce((owner, step) => lookUp(membersOf(owner), step).field, holder);
    return { field, read: (record) => steps.reduce((value, step) => value?.[step] ?? null, record) };
  }

  #meets(fields, values, where) {
    return given(where).every(([name, inner]) => {
      if (name === 'and') return inner.every((each) => this.#meets(fields, values, each));
      if (name === 'or') return inner.some((each) => this.#meets(fields, values, each));
      if (name === 'not') return !this.#meets(fields, values, inner);
      if (name === 'isNull') return hasValue(values) !== inner;
      if (this.#inverses.has(name)) {
        const source = this.#fields(this.#inverses.get(name).source);
        const meets = (child, filter) => this.#meets(source, child, filter);
        return meetsQuantifiers(this.children(name, values.id), inner, meets);
      }
      const { field, key, isRelation } = lookUp(fields, name);
      const meets = (value, filter) => {
        if (isRelation)
          return hasValue(value) && this.#meets(this.#fields(field.to), this.#target(field, value), filter);
        if (field.isVariant && !hasValue(value) && !hasValue(filter.isNull)) return false;
        return membersOf(field) ? this.#meets(membersOf(field), value, filter) : meetsOperators(field, value, filter);
      };
      return field.list ? meetsQuantifiers(values?.[key], inner, meets) : meets(values?.[key], inner);
    });
  }

  #target({ to }, id) {
    return this.#byId.get(to).get(id);
  }

  #comparer(entity, orderBy) {
    const place = (fields, values, element) => {
      const [[name, inner]] = Object.entries(element);
      const { field, key, isRelation } = lookUp(fields, name);
      const value = values?.[key];
      if (isRelation) return place(this.#fields(field.to), this.#target(field, value), inner);
      if (membersOf(field)) return place(membersOf(field), value, inner);
      return [hasValue(value) ? rank(field, value) : null, inner];
    };
    // A key that is given again says nothing new, so it does not turn the closing id either.
    const names = orderBy.map((element) => JSON.stringify(element).replace(/ASC|DESC/, ''));
    const keys = orderBy.filter((_, index) => names.indexOf(names[index]) === index);
    const known = new Map();
    const placesOf = (record) => {
      if (!known.has(record)) {
        const places = keys.map((element) => place(this.#fields(entity), record, element));
        known.set(record, [...places, [rank(SYSTEM_FIELDS.id, record.id), places.at(-1)?.[1]]]);
      }
      return known.get(record);
    };
    return (a, b) => comparePlaces(placesOf(a), placesOf(b));
  }
}

function comparePlaces(a, b) {
  return a.map(([value, direction], index) => compareRanks(value, b[index][0], direction)).find(Boolean) ?? 0;
}
