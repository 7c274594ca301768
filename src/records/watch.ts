import { isDeepStrictEqual } from 'node:util';
import { ApiError, badInput } from '../base/errors.ts';
import { checked } from '../base/issues.ts';
import { isUnavailable, patiently } from '../base/patiently.ts';
import type { Field } from '../fields/field.ts';
import type { EntityRecord } from '../fields/system-fields.ts';
import type { Entity, Model } from '../model/model.ts';
import { allOf } from '../plan/filter.ts';
import type { Table } from '../plan/layout.ts';
import { fieldsIn, isSelfContained, type Matcher, matcherOf } from '../plan/matcher.ts';
import { misreadFields } from '../plan/misread-fields.ts';
import { planFilter } from '../plan/plan-filter.ts';
import type { Change, ChangeKind } from '../store/changes/change.ts';
import type { Follower } from '../store/changes/follower.ts';
import { cannotResume, type Position } from '../store/changes/position.ts';
import { tableOf } from '../store/tables.ts';
import { Access, type Scope } from './access.ts';

// About a millisecond's worth of changes that turn out not to match.
const BYTES_IN_A_TURN = 64 * 1024;

export interface ChangeEvent {
  readonly kind: ChangeKind;
  readonly id: string;
  /** As the write left it. Null if it is gone, or has left what the caller watches. */
  readonly record: EntityRecord | null;
  /** What it was judged under, and what its record's relations are to be read under. */
  readonly scope: Scope;
  cursor(): string;
}

export interface WatchRequest {
  readonly entity: string;
  readonly where?: unknown;
  readonly after?: string | null;
  /** Whether the caller may look at this field of an event's record. */
  selects(field: Field): boolean;
  /** Whether what the caller selects means the same in a later model. */
  suits(model: Model): boolean;
  /** Runs `work` within the tenant's share of the replica. */
  inTurn<T>(work: () => Promise<T>): Promise<T>;
}

/** How changes are judged under one version of the model. */
interface Judge {
  readonly access: Access;
  readonly entity: Entity;
  readonly table: Table;
  readonly matches: Matcher;
  /** A moment at which this version was served. A change up to it may have been written under an earlier one. */
  readonly servedAt: Position;
  /** `table`, without the fields that such a change holds in another form. */
  readonly earlierTable: Table;
}

/** A cursor for this moment. Any read that starts once it is known sees every change up to it. */
export async function changeCursor({ tenant }: Scope): Promise<string> {
  const { changes } = tenant.database;
  return changes.cursors.write(tenant, { position: await changes.now(), version: tenant.version });
}

/** One caller's view of the changes to one entity. Each is judged by their role as it is when the change is given. */
export class Watch {
  readonly #request: WatchRequest;
  readonly #signal: AbortSignal;
  readonly #follower: Follower;
  #scope: Scope;
  #judge: Judge;
  /** The earliest version under which a change that is still to come may have been written. */
  #earliest: number;
  #renewing: Promise<void> | undefined;

  private constructor(request: WatchRequest, signal: AbortSignal, judge: Judge, follower: Follower, earliest: number) {
    this.#request = request;
    this.#signal = signal;
    this.#scope = judge.access.scope;
    this.#judge = judge;
    this.#follower = follower;
    this.#earliest = earliest;
  }

  /** It lasts until `signal` aborts. */
  static async start(scope: Scope, request: WatchRequest, signal: AbortSignal): Promise<Watch> {
    const { tenant } = scope;
    const { changes } = tenant.database;
    const after = typeof request.after === 'string' ? changes.cursors.read(tenant, request.after) : undefined;
    const earliest = after?.version ?? tenant.version;
    if (earliest > tenant.version) {
      // Another replica made the cursor, under a model that this one is about to serve.
      await tenant.refresh();
      const renewed = await scope.renew();
      if (earliest > renewed.tenant.version)
        throw cannotResume('expired', 'the catalog has no such version of the model.');
      if (!request.suits(new Access(renewed).model)) throw modelChanged();
      return Watch.start(renewed, request, signal);
    }
    const judge = await judgeOf(new Access(scope), request, earliest);
    const follower = changes.follow(judge.table, after?.position ?? judge.servedAt, !after, signal);
    return new Watch(request, signal, judge, follower, earliest);
  }

  get isBehind(): boolean {
    return this.#follower.isBehind;
  }

  /**
   * Waits for the next change that concerns the caller, and gives what `present` makes of it. An event is given only
   * once, so if `present` meets an outage, the change is judged and presented again.
   */
  async next<T>(present: (event: ChangeEvent) => Promise<T>): Promise<T> {
    for (let judged = 0; ; ) {
      const change = await this.#follower.next();
      judged += change.bytes;
      if (judged > BYTES_IN_A_TURN) {
        judged = 0;
        await this.#request.inTurn(async () => {});
      }
      if (!(await this.#eventOf(change))) continue;
      const attempt = async (): Promise<T | undefined> => {
        this.#signal.throwIfAborted();
        await this.renew();
        const event = await this.#eventOf(change);
        return event && present(event);
      };
      const presented = await patiently(() => this.#request.inTurn(attempt), this.#signal);
      if (presented !== undefined) return presented;
    }
  }

  /** Throws if the caller has lost their access, or the model has changed in a way that concerns them. */
  renew(): Promise<void> {
    this.#renewing ??= patiently(() => this.#renew(), this.#signal).finally(() => {
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  async #renew(): Promise<void> {
    const { since, version } = this.#scope.tenant;
    const scope = await this.#scope.renew();
    if (scope.tenant.since !== since) throw new ApiError('NOT_FOUND', 'The tenant has been deleted.');
    if (scope.tenant.version > version) this.#judge = await this.#adopt(new Access(scope));
    if (scope.tenant.version >= version) this.#scope = scope;
  }

  async #adopt(access: Access): Promise<Judge> {
    const { entity, table } = this.#judge;
    const successor = access.scope.tenant.layout.tables.find(({ id, removed }) => id === table.id && !removed);
    if (successor && !access.model.entityKeys.get(successor.name)?.grants.read) {
      throw new ApiError('FORBIDDEN', `This role may no longer read ${entity.name} records.`);
    }
    if (successor?.name !== entity.name || !this.#request.suits(access.model)) throw modelChanged();
    const judge = await judgeOf(access, this.#request, this.#earliest).catch((error: unknown) => {
      throw error instanceof ApiError && !isUnavailable(error) ? modelChanged() : error;
    });
    // Records would have come into view and left it, with no event to say so.
    if (!isDeepStrictEqual(judge.entity.grants.read?.where, entity.grants.read?.where)) throw modelChanged();
    return judge;
  }

  async #eventOf(change: Change): Promise<ChangeEvent | undefined> {
    const { position, kind } = change;
    const [judge, scope] = [this.#judge, this.#scope];
    const { access, entity, matches } = judge;
    const { tenant } = scope;
    const { changes } = tenant.database;
    const isCurrent = position > judge.servedAt;
    if (isCurrent) this.#earliest = tenant.version;
    const version = this.#earliest;
    const { before, after } = await changes.records(change, isCurrent ? judge.table : judge.earlierTable, this.#signal);
    const seen = [after, before].find((record) => record && matches(record));
    if (!seen) return undefined;
    const record = seen === after ? access.present(entity, seen) : null;
    return { kind, id: seen.id, record, scope, cursor: () => changes.cursors.write(tenant, { position, version }) };
  }
}

function modelChanged(): ApiError {
  return new ApiError(
    'CONFLICT',
    'The model or the role has changed in a way that affects this subscription. Refetch, and subscribe again.',
  );
}

async function judgeOf(access: Access, request: WatchRequest, earliest: number): Promise<Judge> {
  const { layout, version, database } = access.scope.tenant;
  const entity = access.entity(request.entity);
  access.grant(entity, 'read');
  const [rule, where] = [
    access.visible(entity),
    checked((issues) => planFilter(entity, request.where, access, issues)),
  ];
  // A write to another record would move this one in or out of view, and no event would say so.
  if (!isSelfContained(rule)) {
    const reason = `the rule for reading ${entity.name} looks at related records, which cannot be followed live`;
    throw new ApiError('FORBIDDEN', `This role cannot subscribe: ${reason}.`);
  }
  if (!isSelfContained(where)) {
    const fix = "Filter on the record's own fields, such as a reference's id.";
    throw badInput(['where'], 'relation', `a subscription cannot follow a condition on related records. ${fix}`);
  }
  const filter = allOf(rule, where);
  const table = tableOf(layout, entity.name);
  const [servedAt, layouts] = await Promise.all([database.changes.now(), database.changes.layouts(earliest, version)]);
  const misread = new Set(layouts.flatMap((earlier) => misreadFields(table, earlier)));
  const needed = [...fieldsIn(filter), ...entity.fields.all.filter((field) => request.selects(field))];
  if (needed.some(({ name }) => misread.has(name))) {
    throw cannotResume('expired', 'the model has changed how these records are stored since this cursor.');
  }
  const earlierTable = misread.size
    ? { ...table, members: table.members.filter(({ name }) => !misread.has(name)) }
    : table;
  return { access, entity, table, matches: matcherOf(filter), servedAt, earlierTable };
}
