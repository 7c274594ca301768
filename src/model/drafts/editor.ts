import { type Path, quote } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import { asList, isObject } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import type { Limits } from '../../base/limits.ts';
import type { Steps } from '../../base/steps.ts';
import { mustBeSent } from '../../fields/field.ts';
import { flag } from '../../fields/options.ts';
import { NAMING_OPTIONS } from '../check/check-additions.ts';
import { ENTITY_OVERRIDES } from '../check/fields/inherit-fields.ts';
import { optionsOfType } from '../check/fields/read-field.ts';
import type { Model } from '../model.ts';
import { AT_RUN_TIME, optionOf } from '../options.ts';
import type { Draft } from './draft.ts';
import { asOptions, DraftEntity, DraftField, type DraftPart, present } from './draft-parts.ts';
import type { Edit, Edits } from './edit.ts';
import { bindFields, bindTargets, mentions } from './mentions.ts';
import { Naming } from './naming.ts';
import { PartKeys } from './part-keys.ts';
import { Touches } from './touches.ts';

// More than any type has.
const MOST_OPTIONS = 50;

const isAmong = (options: readonly string[], key: string): boolean => options.some((each) => fold(each) === fold(key));

export interface EditorSetting {
  readonly limits: Limits;
  /** The options that no edit may set. */
  readonly forbidden?: readonly string[];
  /** The model as it was when the edits arrived. */
  readonly seen?: Model;
}

/** Makes edits in a draft. It reports what cannot be done at all, and leaves the rest to the model's check. */
export class Editor {
  readonly issues = new Issues();
  readonly touches = new Touches();
  readonly #draft: Draft;
  readonly #naming: Naming;
  readonly #setting: EditorSetting;
  /** The entities that edits add, which an earlier edit may refer to already. */
  readonly #coming = new Map<Edits['addEntity'], DraftEntity>();

  constructor(draft: Draft, edits: readonly Edit[], setting: EditorSetting) {
    this.#setting = setting;
    this.#draft = draft;
    this.#naming = new Naming(draft.prefix, this.issues);
    for (const { addEntity } of edits)
      if (addEntity) this.#coming.set(addEntity, new DraftEntity(this.#naming.declare(addEntity.name, true), [], true));
  }

  *apply(edits: readonly Edit[]): Steps<void> {
    for (const [position, edit] of edits.entries()) {
      const [kind] = Object.keys(edit) as [keyof Edits];
      yield* this[kind](edit[kind] as never, ['edits', position, kind]) ?? [];
      yield;
    }
    this.#refuseDangling();
  }

  /** Only after the last edit, which may have removed the reference too. */
  #refuseDangling(): void {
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

  *addEntity(edit: Edits['addEntity'], at: Path): Steps<void> {
    const entity = this.#coming.get(edit) as DraftEntity;
    this.#coming.delete(edit);
    if (!this.#naming.give(entity, edit.name, this.#draft.entities, [...at, 'name'])) return;
    this.#draft.entities.push(entity);
    const here = [...at, 'definition'];
    const { fields, ...options } = this.#optionsIn(edit.definition ?? {}, here);
    if (isObject(fields)) {
      // One too many is enough for the model's check to refuse them.
      for (const [name, definition] of Object.entries(fields).slice(0, this.#setting.limits.FIELDS + 1)) {
        const path = [...here, 'fields', name];
        this.#addField(entity, name, definition, path, path);
        yield;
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
    let known: PartKeys<DraftEntity> | undefined;
    const targets = (): PartKeys<DraftEntity> =>
      (known ??= this.#keysOf([...this.#draft.entities, ...this.#coming.values()]));
    // One that is unknown gets a stand-in, or the model's check would report it again, and might suggest a hidden one.
    const bound = bindTargets(
      options,
      (name, path) => this.#find(targets(), name, [...here, ...path], 'entity') ?? entity,
    );
    for (const [option, value] of Object.entries(bound)) {
      const part = field.shared && !isAmong(Object.keys(ENTITY_OVERRIDES), option) ? field.shared : field;
      if (part !== field && fold(option) !== 'values' && this.#isPartlyHidden(part))
        this.issues.add([...here, option], 'role', 'it comes from an interface, and this role may not change that.');
      else part.set(option, fold(option) === 'values' ? this.#withLaterValues(entity, field, part, value) : value);
      this.touches.note(part, at, here, option);
    }
    this.#keepInverses(entity, field);
    this.touches.note(field, at);
    // The base's clients do not know of it, so the schema must not demand it of them.
    const isNewDemand = flag.safeParse(field.get('required')).data && !(field.was && mustBeSent(field.was));
    if (isNewDemand && field.isOwn && !entity.isOwn && this.#draft.prefix === undefined)
      field.set('required', AT_RUN_TIME);
  }

  #isPartlyHidden(shared: DraftField): boolean {
    return this.#draft.entities.some(({ fields }) => fields.some((each) => each.shared === shared && each.isHidden));
  }

  /** Whoever sent the list could not know the values that others have added since, so those stay. */
  #withLaterValues(entity: DraftEntity, { was }: DraftField, part: DraftField, values: unknown): unknown {
    const seen = was && this.#setting.seen?.entityKeys.get(entity.declared)?.fields.keys.get(was.name)?.choices;
    if (!seen || !Array.isArray(values)) return values;
    const textOf = (entry: unknown): string => String(isObject(entry) ? entry.value : entry);
    const known = new Set([...seen.map(({ value }) => value), ...values.map(textOf)]);
    return [...values, ...asList(part.get('values') ?? []).filter((entry) => !known.has(textOf(entry)))];
  }

  /** A second reference to one target would take the name of its list from the first. */
  #keepInverses({ fields }: DraftEntity, field: DraftField): void {
    const isTarget = (to: string | undefined): boolean =>
      mentions(field.options, (part) => part instanceof DraftEntity && to !== undefined && part.was?.name === to);
    for (const other of fields)
      if (other !== field && other.isOwn && !other.isRemoved && isTarget(other.was?.reference?.to))
        this.#draft.pinInverse(other);
  }

  #setOnEntity(entity: DraftEntity, options: Record<string, unknown>, at: Path, here: Path): void {
    const keys = this.#keysOf(entity.fields);
    const bound = bindFields(options, keys, (name, path) =>
      this.issues.unknown([...here, ...path], 'field', name, keys.names),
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
    if (Object.keys(input).length > MOST_OPTIONS) {
      this.issues.add(at, 'options', `expected at most ${MOST_OPTIONS} options.`);
      return {};
    }
    const seen = new Map<string, string>();
    const entries = Object.entries(input).filter(([key, value]) => {
      const twin = seen.get(fold(key));
      seen.set(fold(key), key);
      const isForbidden = value !== null && isAmong(this.#setting.forbidden ?? [], key);
      if (isForbidden) this.issues.add([...at, key], 'role', 'this role may not set it.');
      else if (twin) this.issues.add([...at, key], 'duplicate', `${quote(twin)} is the same option. Keep one.`);
      return !isForbidden && !twin;
    });
    return Object.fromEntries(entries.map(([key, value]) => [fold(key) === 'fields' ? 'fields' : key, value]));
  }

  #entity(name: string, at: Path): DraftEntity | undefined {
    return this.#find(this.#keysOf(this.#draft.entities), name, at, 'entity');
  }

  #field({ entity: owner, name }: Edits['removeField'], at: Path): [DraftEntity?, DraftField?] {
    const entity = this.#entity(owner, [...at, 'entity']);
    return [entity, entity && this.#find(this.#keysOf(entity.fields), name, [...at, 'name'], 'field')];
  }

  #keysOf<Part extends DraftPart>(parts: readonly Part[]): PartKeys<Part> {
    return new PartKeys(present(parts), this.#draft.prefix);
  }

  #find<Part extends DraftPart>(keys: PartKeys<Part>, name: string, at: Path, noun: string): Part | undefined {
    const part = keys.get(name);
    if (!part) this.issues.unknown(at, noun, name, keys.names);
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
