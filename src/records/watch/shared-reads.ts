import { setImmediate as nextLoop } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { asList, type Json, memberOf } from '../../base/json.ts';
import { giveWay } from '../../base/time-slice.ts';
import { type FieldPath, pathName, type Values } from '../../fields/field.ts';
import type { Change } from '../../store/changes/change.ts';
import { startOfWrite } from '../../store/changes/position.ts';
import { tableOf } from '../../store/documents/tables.ts';
import type { Reader } from '../../store/query/reader.ts';
import type { TenantState } from '../../store/tenant-state.ts';

const WRITES_KEPT = { max: 16, ttl: 5_000, ttlAutopurge: true, updateAgeOnGet: true };

const instances = new WeakMap<TenantState, SharedReads>();

/** The ids that a record holds at `path`, in any element of any list on the way, each once. */
export function idsAt(record: Values, path: FieldPath): string[] {
  const values = path.reduce<readonly Json[]>(
    (holders, { name }) => holders.flatMap((holder) => asList(memberOf(holder, name) ?? [])),
    [record],
  );
  return [...new Set(values.map(String))];
}

/** The reads that one tenant's subscriptions make for their row rules. None belongs to a caller, so alike ones are made once. */
export class SharedReads {
  readonly #tenant: TenantState;
  readonly #unsent = new Map<string, Promise<unknown>>();
  /** What a write replaced never changes, and each of its changes may ask. */
  readonly #replaced = new LRUCache<string, Promise<unknown>>(WRITES_KEPT);

  private constructor(tenant: TenantState) {
    this.#tenant = tenant;
  }

  static of(tenant: TenantState): SharedReads {
    const reads = instances.get(tenant) ?? new SharedReads(tenant);
    instances.set(tenant, reads);
    return reads;
  }

  /** Calls with one `key` must read the same. It is sent after the last of them has asked, so it is fresh for each. */
  read<T>(key: string, read: (reader: Reader) => Promise<T>): Promise<T> {
    const tenant = this.#tenant;
    const send = (): Promise<T> => {
      this.#unsent.delete(key);
      return read(tenant.database.open(tenant).reader);
    };
    const reading = this.#unsent.get(key) ?? nextLoop().then(send);
    this.#unsent.set(key, reading);
    return reading as Promise<T>;
  }

  /** The records of `entity` that the write of `change` deleted, by id. */
  deletedWith(change: Change, entity: string, fields: readonly string[]): Promise<ReadonlyMap<string, Values>> {
    return this.#keep(change, `${entity} ${fields}`, async () => {
      const deleted = new Map<string, Values>();
      await this.#eachReplaced(change, entity, (record, { kind }) => {
        if (kind === 'DELETED') deleted.set(String(record.id), pick(record, fields));
      });
      return deleted;
    });
  }

  /** The records of `entity` that the write of `change` deleted or updated, as they were, by the ids at `path`. */
  referrersBefore(
    change: Change,
    entity: string,
    path: FieldPath,
    fields: readonly string[],
  ): Promise<ReadonlyMap<string, readonly Values[]>> {
    return this.#keep(change, `${entity} ${fields} ${pathName(path)}`, async () => {
      const referrers = new Map<string, Values[]>();
      await this.#eachReplaced(change, entity, (record) => {
        const picked = pick(record, fields);
        for (const id of idsAt(record, path)) referrers.get(id)?.push(picked) ?? referrers.set(id, [picked]);
      });
      return referrers;
    });
  }

  async #eachReplaced(change: Change, entity: string, take: (record: Values, change: Change) => void): Promise<void> {
    const { database, layout } = this.#tenant;
    const table = tableOf(layout, entity);
    for await (const other of database.changes.writtenWith(change.position, table)) {
      await giveWay();
      const before = other.kind !== 'CREATED' && (await database.changes.records(other, table)).before;
      if (before) take(before, other);
    }
  }

  #keep<T>({ position }: Change, what: string, read: () => Promise<T>): Promise<T> {
    const key = `${startOfWrite(position)} ${what}`;
    const kept = this.#replaced.get(key);
    if (kept) return kept as Promise<T>;
    const reading = read();
    this.#replaced.set(key, reading);
    reading.catch(() => this.#replaced.delete(key));
    return reading;
  }
}

function pick(record: Values, fields: readonly string[]): Values {
  return Object.fromEntries(['id', ...fields].map((name) => [name, memberOf(record, name)]));
}
