import { setTimeout as sleep } from 'node:timers/promises';
import { ADMIN_KEY } from '../harness.ts';
import { NO_ANSWER, outcomeOf } from './outcome.ts';

const LONGEST_WAIT_MS = 30_000;
const BACK_OFF_MS = 250;
const HEADERS = { 'content-type': 'application/json', authorization: `Bearer ${ADMIN_KEY}` };

/** The one clock of a history, in milliseconds. */
export const now = () => performance.now();

/**
 * A caller of one tenant. Each operation that it records is an entry of the history:
 * `{ op, ...facts, client, replica, start, end, outcome, code, result }`. The facts are the workload's own.
 * `op` is `read` for a query. `replica` is chosen at random, unless the facts give it.
 */
export class Client {
  #name;
  #tenant;
  #replicas;
  #history;
  #tokens = 0;

  constructor({ name, tenant, replicas, history, random }) {
    this.#name = name;
    this.#tenant = tenant;
    this.#replicas = replicas;
    this.#history = history;
    this.random = random;
  }

  pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  /** A text that no other write carries, so that whatever holds it can be traced to one write. */
  newToken() {
    return `${this.#name}-${++this.#tokens}`;
  }

  /** Sends the fields as one mutation, atomic if there are several. `result` is the first one's answer. */
  write(facts, ...fields) {
    const selection = fields.map((field, index) => `f${index}: ${field}`).join(' ');
    const query = `mutation ${fields.length > 1 ? '@atomic' : ''} { ${selection} }`;
    return this.#record(facts, { query, take: ({ f0 }) => f0 });
  }

  /** Reads the record whose id is `facts.key`, by one of several paths. `result` is the record, or null. */
  read(facts, entity, fields) {
    const { key } = facts;
    const paths = {
      id: { query: `{ it: ${entity}(id: "${key}") { ${fields} } }`, take: ({ it }) => it },
      list: {
        query: `{ it: ${entity}s(where: { id: { eq: "${key}" } }) { nodes { ${fields} } } }`,
        take: ({ it }) => it.nodes[0] ?? null,
      },
      rest: { rest: `${entity}s/${key}`, take: (record) => record },
      'rest list': { rest: `${entity}s?id=${key}`, take: ({ data }) => data[0] ?? null },
    };
    const path = this.pick(Object.keys(paths));
    return this.#record({ op: 'read', ...facts, path }, paths[path]);
  }

  /** Counts the records whose field has a value, by one of several paths. */
  count(facts, entity, field, value) {
    const list = `${entity}s(where: { ${field}: { eq: "${value}" } })`;
    const paths = {
      list: { query: `{ it: ${list} { nodes { id } } }`, take: ({ it }) => it.nodes.length },
      count: { query: `{ it: ${list} { totalCount } }`, take: ({ it }) => it.totalCount },
      'rest count': { rest: `${entity}s?${field}=${value}&_count`, take: ({ totalCount }) => totalCount },
    };
    const path = this.pick(Object.keys(paths));
    return this.#record({ op: 'read', ...facts, path }, paths[path]);
  }

  /** The data of an operation outside the history, which is sent until the database is there to answer it. */
  async query(query, variables = undefined) {
    for (const deadline = now() + LONGEST_WAIT_MS; ; await sleep(BACK_OFF_MS)) {
      const { data, errors } = await this.#send(0, { query, variables });
      if (!errors.length) return data;
      if (outcomeOf(errors) !== 'unknown' || now() > deadline) throw new Error(JSON.stringify(errors));
    }
  }

  /** Every record of an entity, outside the history. */
  async readAll(entity, fields) {
    const selection = `nodes { ${fields} } pageInfo { hasNextPage endCursor }`;
    const query = `query ($after: String) { page: ${entity}s(first: 1000, after: $after) { ${selection} } }`;
    const all = [];
    for (let page = { pageInfo: { hasNextPage: true, endCursor: null } }; page.pageInfo.hasNextPage; ) {
      ({ page } = await this.query(query, { after: page.pageInfo.endCursor }));
      all.push(...page.nodes);
    }
    return all;
  }

  async #record({ replica = this.pick([0, 1]), ...facts }, request) {
    const entry = { ...facts, client: this.#name, replica, start: now() };
    this.#history.push(entry);
    const { data, errors } = await this.#send(replica, request);
    Object.assign(entry, { end: now(), outcome: outcomeOf(errors) });
    if (errors.length) Object.assign(entry, { code: errors[0].code, message: errors[0].message });
    else entry.result = request.take(data);
    if (entry.outcome === 'unknown') await sleep(BACK_OFF_MS);
    return entry;
  }

  /** Gives `{ data, errors }` for either entrance, with each error as `{ code, message, committed }`. */
  async #send(replica, { query, variables, rest }) {
    const url = `${this.#replicas[replica].url}/t/${this.#tenant}/${rest ? `rest/${rest}` : 'graphql'}`;
    const request = rest ? {} : { method: 'POST', body: JSON.stringify({ query, variables }) };
    try {
      const response = await fetch(url, { ...request, headers: HEADERS, signal: AbortSignal.timeout(LONGEST_WAIT_MS) });
      const body = await response.json();
      if (!rest) {
        const errors = (body.errors ?? []).map(({ message, extensions }) => ({ ...extensions, message }));
        return { data: body.data, errors };
      }
      if (response.ok) return { data: body, errors: [] };
      const isAbsent = body.code === 'NOT_FOUND' && rest.includes('/');
      return { data: null, errors: isAbsent ? [] : [{ code: body.code, message: body.detail }] };
    } catch (error) {
      return { errors: [{ code: NO_ANSWER, message: error.cause?.code ?? error.name }] };
    }
  }
}
