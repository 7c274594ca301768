import { isDeepStrictEqual } from 'node:util';
import { ApiError } from '../../base/errors.ts';
import { isUnavailable, retryWhileUnavailable } from '../../base/retry.ts';
import type { EntityRecord } from '../../fields/system-fields.ts';
import { andThen, type Soon } from '../../plan/matcher.ts';
import type { Change, ChangeKind } from '../../store/changes/change.ts';
import type { Follower } from '../../store/changes/follower.ts';
import { cannotResume } from '../../store/changes/position.ts';
import { Access, type Scope } from '../access.ts';
import { type Interest, type Judge, judgeOf, OWNERS_VIEW, viewOf } from './change-judge.ts';
import { RelatedRecords } from './related-records.ts';
import type { Turns } from './turns.ts';

// So that one who is far behind lets the tenant's other subscribers have their turns.
const CHANGES_IN_A_TURN = 256;

export interface ChangeEvent {
  readonly kind: ChangeKind;
  readonly id: string;
  /** As the write left it. Null if it is gone, or has left what the caller watches. */
  readonly record: EntityRecord | null;
  /** What it was judged under, and what its record's relations are to be read under. */
  readonly scope: Scope;
  cursor(): string;
}

export interface WatchRequest extends Interest {
  readonly after?: string | null;
  /** Whether what the caller selects means the same in a later model. */
  suits(access: Access): Promise<boolean>;
  /** The tenant's share of the replica. */
  readonly turns: Turns;
}

/** The record in a change that the caller may know of. */
interface Sighting {
  readonly record: EntityRecord;
  /** False if it is the record as it was before the write. */
  readonly isAfter: boolean;
}

/** A cursor for this moment. Any read that starts once it is known sees every change up to it. */
export async function changeCursor(access: Access): Promise<string> {
  const { tenant } = access.scope;
  const { changes } = tenant.database;
  return changes.cursors.write(tenant, {
    position: await changes.now(),
    version: tenant.version,
    view: viewOf(access),
  });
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
    const moves = after?.moves ?? tenant.moves;
    if (moves < tenant.moves) throw moved();
    if (earliest > tenant.version || moves > tenant.moves) {
      // Another replica made the cursor, under a model or in a place that this one is about to serve.
      await tenant.refresh();
      const renewed = await scope.renew();
      if (earliest > renewed.tenant.version)
        throw cannotResume('expired', 'the catalog has no such version of the model.');
      if (moves > renewed.tenant.moves) throw moved();
      if (!(await request.suits(new Access(renewed)))) throw modelChanged();
      return Watch.start(renewed, request, signal);
    }
    const judge = await judgeOf(new Access(scope), request, earliest);
    if (after && after.view !== OWNERS_VIEW && after.view !== judge.view) {
      throw cannotResume('expired', 'the rules for what you may read have changed since this cursor.');
    }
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
    const takeTurn = (): Promise<T | undefined> => this.#request.turns.run(() => this.#presentNext(present));
    for (;;) {
      await this.#follower.wait();
      const presented = await retryWhileUnavailable(takeTurn, this.#signal);
      if (presented !== undefined) return presented;
    }
  }

  /** Most changes concern few subscribers, so each is first sifted with what is at hand, and with no promise. */
  async #presentNext<T>(present: (event: ChangeEvent) => Promise<T>): Promise<T | undefined> {
    const { turns } = this.#request;
    for (let count = 0; count < CHANGES_IN_A_TURN; count++) {
      const pause = turns.giveWay();
      if (pause) await pause;
      const change = this.#follower.peek();
      if (!change) break;
      const judge = this.#judge;
      if (change.position > judge.servedAt) this.#earliest = judge.access.scope.tenant.version;
      const sifting = this.#sight(change, judge, false, Date.now());
      const sighting = sifting instanceof Promise ? await sifting : sifting;
      const event = sighting && (await this.#freshEventOf(change, { judge, sighting }));
      const presented = event && (await present(event));
      this.#follower.pass(change);
      if (event) return presented;
    }
    return undefined;
  }

  /** Throws if the caller has lost their access, or the model has changed in a way that concerns them. */
  renew(): Promise<void> {
    this.#renewing ??= retryWhileUnavailable(() => this.#renew(), this.#signal).finally(() => {
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  async #renew(): Promise<void> {
    const { since, moves, version } = this.#scope.tenant;
    const scope = await this.#scope.renew();
    if (scope.tenant.since !== since) throw new ApiError('NOT_FOUND', 'The tenant has been deleted.');
    if (scope.tenant.moves > moves) throw moved();
    if (scope.tenant.version > version) this.#judge = await this.#adopt(new Access(scope));
    if (scope.tenant.version >= version && scope.tenant.moves === moves) this.#scope = scope;
  }

  async #adopt(access: Access): Promise<Judge> {
    // Every subscription of the tenant learns of a new model at the same moment.
    await this.#request.turns.nextStep();
    const { entity, table } = this.#judge;
    const successor = access.scope.tenant.layout.tables.find(({ id, removed }) => id === table.id && !removed);
    if (successor && !access.model.entityKeys.get(successor.name)?.grants.read) {
      throw new ApiError('FORBIDDEN', `This role may no longer read ${entity.name} records.`);
    }
    if (successor?.name !== entity.name || !(await this.#request.suits(access))) throw modelChanged();
    const judge = await judgeOf(access, this.#request, this.#earliest).catch((error: unknown) => {
      throw error instanceof ApiError && !isUnavailable(error) ? modelChanged() : error;
    });
    // Records would have come into view and left it, with no event to say so.
    if (!isDeepStrictEqual(judge.entity.grants.read?.where, entity.grants.read?.where)) throw modelChanged();
    return judge;
  }

  /**
   * The event under the caller's access, the time and the related records as they are now, and under a model that has all of its
   * record's values. Without `sifted`, the model has just been read again.
   */
  async #freshEventOf(change: Change, sifted?: { judge: Judge; sighting: Sighting }): Promise<ChangeEvent | undefined> {
    await this.#request.turns.room();
    await this.renew();
    const [judge, now] = [this.#judge, Date.now()];
    const scope = judge.isTimed ? { ...this.#scope, now } : this.#scope;
    const isSettled = judge === sifted?.judge && !judge.isRelational && !judge.isTimed;
    const sighting = isSettled ? sifted.sighting : await this.#sight(change, judge, true, now);
    if (!sighting) return undefined;
    await this.#request.turns.nextStep();
    this.#signal.throwIfAborted();
    const event = this.#eventOf(change, sighting, judge, scope);
    if (!event.record || judge.canShow(event.record)) return event;
    if (!sifted) throw cannotResume('expired', 'a change since this cursor holds a value that has left the model.');
    // Another replica may have written it under a model that this one is about to serve.
    await scope.tenant.refresh();
    await this.#renewing;
    return this.#freshEventOf(change);
  }

  /** Unless `isFinal`, related records may be as they were when another subscriber looked at this change. */
  #sight(change: Change, judge: Judge, isFinal: boolean, now: number): Soon<Sighting | undefined> {
    const { tenant } = judge.access.scope;
    const isCurrent = change.position > judge.servedAt;
    const looksBack = !isFinal || isCurrent || !judge.hasEarlier;
    const related = new RelatedRecords(tenant, change, { isFinal, looksBack, turns: this.#request.turns });
    const matches = judge.matcherAt(now);
    const sight = (record: EntityRecord | undefined, isAfter: boolean): Soon<Sighting | undefined> =>
      record && andThen(matches(record, related), (verdict) => (verdict ? { record, isAfter } : undefined));
    const records = tenant.database.changes.records(change, isCurrent ? judge.table : judge.earlierTable);
    return andThen(records, ({ before, after }) => andThen(sight(after, true), (seen) => seen ?? sight(before, false)));
  }

  #eventOf({ position, kind }: Change, { record, isAfter }: Sighting, judge: Judge, scope: Scope): ChangeEvent {
    const { access, entity, view, servedAt } = judge;
    const { tenant } = scope;
    const version = position > servedAt ? tenant.version : this.#earliest;
    return {
      kind,
      id: record.id,
      record: isAfter ? access.present(entity, record) : null,
      scope,
      cursor: () => tenant.database.changes.cursors.write(tenant, { position, version, view }),
    };
  }
}

function moved(): ApiError {
  return cannotResume('expired', 'the tenant has been moved to other storage.');
}

function modelChanged(): ApiError {
  return new ApiError(
    'CONFLICT',
    'The model or the role has changed in a way that affects this subscription. Refetch, and subscribe again.',
  );
}
