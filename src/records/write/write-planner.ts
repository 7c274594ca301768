import type { Path } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import type { Json } from '../../base/json.ts';
import { KeyTable } from '../../base/keys.ts';
import type { Field, Values } from '../../fields/field.ts';
import { Pacing } from '../../fields/pacing.ts';
import { readChanges, readValue } from '../../fields/read-values.ts';
import { type EntityRecord, ID } from '../../fields/system-fields.ts';
import { type UniqueKey, uniqueKeysOf } from '../../model/capabilities.ts';
import { type Entity, entityNamed } from '../../model/model.ts';
import { EVERYTHING, NOTHING } from '../../plan/filter.ts';
import { addedLinks, type Link, linksIn } from '../../plan/links.ts';
import { type Input, matchInput, planCreate, planUpdate, type WriteContext, withSet } from '../../plan/plan-write.ts';
import type { Relative } from '../../plan/relative-changes.ts';
import type { Access } from '../access.ts';
import type { Target } from './targets.ts';

export interface PlannedWrite {
  /** All of a new record's, or those that an update changes. */
  readonly values: Values;
  /** The references that it adds. */
  readonly targets: readonly Target[];
}

/** The key that an upsert or an import names with `on`. */
export function uniqueKeyOf(entity: Entity, on?: string | null): UniqueKey {
  const keys = new KeyTable(uniqueKeysOf(entity), (key) => [key.name, ...key.spellings]);
  const issues = new Issues();
  const key = keys.find(on ?? ID.name, ['on'], issues, 'unique field');
  if (key) return key;
  throw issues.toError();
}

/** Checks one entity's inputs under a role, with no I/O. */
export class WritePlanner {
  /** After `create` or `update`, it may hold checks that are still to run. */
  readonly pacing = new Pacing();
  readonly #entity: Entity;
  readonly #whole: Entity;
  readonly #access: Access;

  constructor(entity: Entity, access: Access) {
    this.#entity = entity;
    this.#whole = access.whole(entity);
    this.#access = access;
  }

  match(input: unknown, at: Path, issues: Issues, relative?: Relative): Input {
    return matchInput(this.#entity, input, at, { issues, limits: this.#access.limits }, relative);
  }

  /** Objects are left out, since what they merge into decides. */
  async checkPlainValues({ given, at }: Input, issues: Issues): Promise<void> {
    readChanges(new Map([...given].filter(([field]) => !field.members)), {}, at, this.#begin('update', issues));
    await this.pacing.runPostponed();
  }

  /** The values of an upsert's key. Null stands for one that is missing or wrong, which is reported. */
  keyOf({ fields }: UniqueKey, input: Input, issues: Issues): Values {
    const context = { ...this.#begin(this.#entity.grants.create ? 'create' : 'update', issues), pacing: undefined };
    const given = withSet(input, context).set(ID, input.id);
    const read = (field: Field): Json => {
      const value = given.get(field) ?? (given.has(field) ? null : field.default);
      return readValue({ ...field, required: true }, value, null, [...input.at, field.name], context);
    };
    return Object.fromEntries(fields.map((field) => [field.name, read(field)]));
  }

  create(input: Input, issues: Issues): PlannedWrite {
    const context = this.#begin('create', issues);
    const values = planCreate(input, this.#whole.fields, context);
    const links = linksIn(this.#whole.fields.all, values, input.at);
    return { values, targets: links.map((link) => this.#targetOf(link, input, context)) };
  }

  update(input: Input, current: EntityRecord, issues: Issues, isReplacement = false): PlannedWrite {
    const context = this.#begin('update', issues);
    const values = planUpdate(input, current, context, isReplacement);
    const added = addedLinks(this.#whole.fields.all, values, current, input.at);
    return { values, targets: added.map((link) => this.#targetOf(link, input, context)) };
  }

  #begin(action: 'create' | 'update', issues: Issues): WriteContext {
    const { pacing } = this;
    const {
      now,
      scope: { limits, claims },
    } = this.#access;
    pacing.begin();
    return {
      entity: this.#entity,
      grant: this.#access.grant(this.#entity, action),
      issues,
      limits,
      claims,
      now,
      pacing,
    };
  }

  /** A caller may refer only to what they can read. A default, or what the grant sets, is the model's own choice. */
  #targetOf({ to, id, field, at }: Link, { given, relative }: Input, { grant, issues }: WriteContext): Target {
    const isCallers = given.has(field) || relative?.has(field);
    if (!isCallers || grant.set?.has(field)) return { to, id, field, at, issues, filter: EVERYTHING };
    const target = entityNamed(this.#access.model, to);
    return { to, id, field, at, issues, filter: target ? this.#access.visible(target) : NOTHING };
  }
}
