import { type Path, quote } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import { asList, isObject } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import type { Limits } from '../../base/limits.ts';
import { mustBeSent } from '../../fields/field.ts';
import { flag } from '../../fields/options.ts';
import { NAMING_OPTIONS } from '../check-additions.ts';
import { ENTITY_OVERRIDES } from '../inherit-fields.ts';
import { AT_RUN_TIME, optionOf } from '../options.ts';
import { optionsOfType } from '../read-field.ts';
import type { Draft } from './draft.ts';
import { asOptions, DraftEntity, DraftField, type DraftPart, findPart, present } from './draft-parts.ts';
import type { Edit, Edits } from './edit.ts';
import { bindFields, bindTargets, mentions } from './mentions.ts';
import { Naming } from './naming.ts';
import { Touches } from './touches.ts';

const isAmong = (options: readonly string[], key: string): boolean => options.some((each) => fold(each) === fold(key));

/** Makes edits in a draft. It reports what cannot be done at all, and leaves the rest to the model's check. */
export class Editor {
  readonly issues = new Issues();
  readonly touches = new Touches();
  readonly #draft: Draft;
  readonly #naming: Naming;
  readonly #limits: Limits;
  readonly #forbidden: readonly string[];
  /** The entities that edits add, which an earlier edit may refer to already. */
  readonly #coming = new Map<Edits['addEntity'], DraftEntity>();

  /** No edit may set one of the `forbidden` options. */
  constructor(draft: Draft, edits: readonly Edit[], limits: Limits, forbidden: readonly string[] = []) {
    this.#limits = limits;
    this.#draft = draft;
    this.#naming = new Naming(draft.prefix, this.issues);
    this.#forbidden = forbidden;
    for (const { addEntity } of edits)
      if (addEntity) this.#coming.set(addEntity, new DraftEntity(this.#naming.declare(addEntity.name, true), [], true));
  }

  apply(edit: Edit, at: Path): void {
    for (const kind of Object.keys(edit) as (keyof Edits)[]) this[kind](edit[kind] as never, [...at, kind]);
  }

  /** After the last edit. */
  finish(): void {
    for (const [owner, field] of this.#draft.dangling()) {
      const removed = this.#draft.entities.find(
        (entity) => entity.isRemoved && mentions(field.options, (part) => part === entity),
      );
      const what = owner.isHidden || field.isHidden ? 'a field' : `${owner.declared}.${field.declared}`;
      this.issues.add(this.touches.pathOf(removed), 'to', `${what} refers to it. Remove that first.`);
      // Or the model's check would report it again.
      this.#draft.removeField(owner, field);
    }
  }

  addEntity(edit: Edits['addEntity'], at: Path): void {
    const entity = this.#coming.get(edit) as DraftEntity;
    this.#coming.delete(edit);
    if (!this.#naming.give(entity, edit.name, this.#draft.entities, [...at, 'name'])) return;
    this.#draft.entities.push(entity);
    const here = [...at, 'definition'];
    const { fields, ...options } = this.#optionsIn(edit.definition ?? {}, here);
    if (isObject(fields)) {
      // One too many is enough for the model's check to refuse them.
      for (const [name, definition] of Object.entries(fields).slice(0, this.#limits.FIELDS + 1)) {
        const path = [...here, 'fields', name];
        this.#addField(entity, name, definition, path, path);
      }
    } else if (fields !== undefined && fields !== null) {
      this.issues.add([...here, 'fields'], 'type', `expected names with their definitions, got ${quote(fields)}.`);
    }
    this.#setOnEntity(entity, options, at, here);
  }

  updateEntity({ name, set }: Edits['updateEntity'], at: Path): void {
    const entity = this.#entity(name, [...at, 'name']);
    const here = [...at, 'set'];
    const { fields, ...options } = this.#optionsIn(set, here);
    if (fields !== undefined)
      this.issues.add([...here, 'fields'], 'fields', 'use addField, or another edit of a field.');
    for (const key of Object.keys(options).filter((each) => entity && !entity.isOwn && isAmong(NAMING_OPTIONS, each))) {
      this.issues.add([...here, key], 'base', 'an entity of the base keeps its names. Give it a label instead.');
      delete options[key];
    }
    if (entity) this.#setOnEntity(entity, options, at, here);
  }

  renameEntity({ name, to }: Edits['renameEntity'], at: Path): void {
    const entity = this.#own(this.#entity(name, [...at, 'name']), at);
    if (entity) this.#naming.rename(entity, to, this.#draft.entities, [...at, 'to']);
  }

  removeEntity({ name }: Edits['removeEntity'], at: Path): void {
    const entity = this.#own(this.#entity(name, [...at, 'name']), at);
    if (entity) entity.isRemoved = true;
  }

  addField({ entity: owner, name, definition }: Edits['addField'], at: Path): void {
    const entity = this.#entity(owner, [...at, 'entity']);
    if (entity) this.#addField(entity, name, definition, [...at, 'name'], [...at, 'definition']);
  }

  updateField(edit: Edits['updateField'], at: Path): void {
    const [entity, field] = this.#field(edit, at);
    const here = [...at, 'set'];
    const options = this.#optionsIn(edit.set, here);
    if (!entity || !field) return;
    const kept = field.isOwn ? optionsOfType(optionOf(options, 'type')) : undefined;
    for (const option of Object.keys(field.options)) if (kept && !isAmong(kept, option)) field.set(option, null);
    this.#setOnField(entity, field, options, at, here);
  }

  renameField(edit: Edits['renameField'], at: Path): void {
    const [entity, field] = this.#field(edit, at);
    if (entity && field && this.#own(field, at)) this.#naming.rename(field, edit.to, entity.fields, [...at, 'to']);
  }

  removeField(edit: Edits['removeField'], at: Path): void {
    const [entity, field] = this.#field(edit, at);
    if (entity && field && this.#own(field, at)) this.#draft.removeField(entity, field);
  }

  #addField(entity: DraftEntity, name: string, definition: unknown, nameAt: Path, at: Path): void {
    const field = new DraftField(this.#naming.declare(name, false), [], true);
    if (!this.#naming.give(field, name, entity.fields, nameAt)) return;
    entity.fields.push(field);
    this.#setOnField(entity, field, this.#optionsIn(asOptions(definition), at), nameAt, at);
  }

  #setOnField(entity: DraftEntity, field: DraftField, options: Record<string, unknown>, at: Path, here: Path): void {
    const targets = [...this.#draft.entities, ...this.#coming.values()];
    // One that is unknown gets a stand-in, or the model's check would report it again, and might suggest a hidden one.
    const bound = bindTargets(
      options,
      (name, path) => this.#find(targets, name, [...here, ...path], 'entity') ?? entity,
    );
    for (const [option, value] of Object.entries(bound)) {
      const part = field.shared && !isAmong(Object.keys(ENTITY_OVERRIDES), option) ? field.shared : field;
      part.set(option, value);
      this.touches.note(part, at, here, option);
    }
    this.touches.note(field, at);
    // The base's clients do not know of it, so the schema must not demand it of them.
    const isNewDemand = flag.safeParse(field.get('required')).data && !(field.was && mustBeSent(field.was));
    if (isNewDemand && field.isOwn && !entity.isOwn && this.#draft.prefix === undefined)
      field.set('required', AT_RUN_TIME);
  }

  #setOnEntity(entity: DraftEntity, options: Record<string, unknown>, at: Path, here: Path): void {
    const find = (name: string): DraftPart | undefined => findPart(present(entity.fields), name, this.#draft.prefix);
    const bound = bindFields(options, find, (name, path) =>
      this.#find(entity.fields, name, [...here, ...path], 'field'),
    );
    for (const [option, value] of Object.entries(bound)) {
      // A list keeps the items that whoever replaces it could not see.
      const old = isAmong(['order', 'indexes'], option) ? asList(entity.get(option) ?? []) : [];
      const unseen = old.filter((item) => mentions(item, ({ isHidden }) => isHidden));
      entity.set(option, unseen.length ? [...asList(value ?? []), ...unseen] : value);
      this.touches.note(entity, at, here, option);
    }
    this.touches.note(entity, at);
  }

  /** With `fields` under that very key. */
  #optionsIn(input: unknown, at: Path): Record<string, unknown> {
    if (!isObject(input)) {
      this.issues.add(at, 'type', `expected an object of options, got ${quote(input)}.`);
      return {};
    }
    const seen = new Map<string, string>();
    const entries = Object.entries(input).filter(([key, value]) => {
      const twin = seen.get(fold(key));
      seen.set(fold(key), key);
      const isForbidden = value !== null && isAmong(this.#forbidden, key);
      if (isForbidden) this.issues.add([...at, key], 'role', 'this role may not set it.');
      else if (twin) this.issues.add([...at, key], 'duplicate', `${quote(twin)} is the same option. Keep one.`);
      return !isForbidden && !twin;
    });
    return Object.fromEntries(entries.map(([key, value]) => [fold(key) === 'fields' ? 'fields' : key, value]));
  }

  #entity(name: string, at: Path): DraftEntity | undefined {
    return this.#find(this.#draft.entities, name, at, 'entity');
  }

  #field({ entity: owner, name }: Edits['removeField'], at: Path): [DraftEntity?, DraftField?] {
    const entity = this.#entity(owner, [...at, 'entity']);
    return [entity, entity && this.#find(entity.fields, name, [...at, 'name'], 'field')];
  }

  #find<Part extends DraftPart>(parts: readonly Part[], name: string, at: Path, noun: string): Part | undefined {
    const among = present(parts);
    const part = findPart(among, name, this.#draft.prefix);
    if (!part)
      this.issues.unknown(
        at,
        noun,
        name,
        among.map(({ declared }) => declared),
      );
    return part;
  }

  /** Gives the part if the tenant may rename or remove it. */
  #own<Part extends DraftPart>(part: Part | undefined, at: Path): Part | undefined {
    if (part?.isOwn) this.touches.note(part, at);
    else if (part) {
      const source = part instanceof DraftField && part.shared ? 'an interface' : 'the base';
      this.issues.add(
        [...at, 'name'],
        'base',
        `${quote(part.declared)} comes from ${source}, so it stays. Give it a label instead.`,
      );
    }
    return part?.isOwn ? part : undefined;
  }
}
