import { isDeepStrictEqual } from 'node:util';
import type { Path } from '../base/errors.ts';
import { type Field, type FieldPath, type FieldSet, leafOf, type Values } from '../fields/field.ts';
import { type Reading, readValues } from '../fields/read-values.ts';
import { type Entity, entityOf, type Index, referencesOf } from '../model/model.ts';
import { collationOf, findLive, liveByName, type Shape, type Slot, type Table } from './layout.ts';
import { translation } from './translate.ts';

/** What it takes for the stored records of one entity to go from one version of a model to the next. */
export interface Transition {
  readonly from: Table;
  readonly to: Table;
  /** In the next version. */
  readonly entity: Entity;
  /** Stored records may break a rule, or need a key that they lack, so each must be visited. */
  readonly needsScan: boolean;
  /** Whether a record stands in the way may depend on its values. */
  readonly testsValues: boolean;
  /** References whose targets nothing has guaranteed so far. */
  readonly newReferences: readonly FieldPath[];
  /** References that the earlier version upholds already. */
  readonly keptReferences: readonly FieldPath[];
  readonly newUniques: readonly Index[];
  /** Translates a record's values, removed ones included, and checks them against the next version. */
  carry(values: Values, at: Path, reading: Reading): Values;
}

/** A field of the next version, with what it was before. */
export interface FieldPair {
  readonly path: FieldPath;
  readonly slot: Slot;
  readonly oldSlot?: Slot;
  /** Absent for a field that is new, or restored. */
  readonly old?: Field;
}

export function pairFields(
  before: { slots?: readonly Slot[]; fields?: FieldSet },
  after: { slots?: readonly Slot[]; fields?: FieldSet },
  holder: FieldPath = [],
): FieldPair[] {
  const slots = liveByName(after.slots);
  const oldSlots = new Map(before.slots?.map((slot) => [slot.id, slot]));
  const olds = new Map(before.fields?.all.map((field) => [field.name, field]));
  return (after.fields?.all ?? []).flatMap((field) => {
    const slot = slots.get(field.name);
    if (!slot) return [];
    const oldSlot = oldSlots.get(slot.id);
    const old = oldSlot && !oldSlot.removed ? olds.get(oldSlot.name) : undefined;
    const path = [...holder, field];
    // A new object has no stored values, so its members ask nothing of the records.
    const members =
      oldSlot && field.members
        ? pairFields(
            { slots: oldSlot.members, fields: old?.members },
            { slots: slot.members, fields: field.members },
            path,
          )
        : [];
    return [{ path, slot, oldSlot, old }, ...members];
  });
}

/** The transitions whose records must be visited. */
export function planScans(before: Shape, after: Shape): Transition[] {
  return planTransitions(before, after).filter(({ needsScan }) => needsScan);
}

/** Every reference of `after` that `before` does not uphold, whether or not a stored record has it yet. */
export function gainedReferences(before: Shape, after: Shape): { source: string; path: FieldPath }[] {
  const kept = new Map(planTransitions(before, after).map((each) => [each.entity, each.keptReferences.map(leafOf)]));
  return after.model.entities.flatMap((entity) =>
    referencesOf(entity.fields)
      .filter((path) => !kept.get(entity)?.includes(leafOf(path)))
      .map((path) => ({ source: entity.name, path })),
  );
}

/** A transition for each entity of `after` that has a collection in `before`. */
function planTransitions(before: Shape, after: Shape): Transition[] {
  const tableId = ({ layout }: Shape, entity?: string): number | undefined => findLive(layout.tables, entity ?? '')?.id;
  return after.model.entities.flatMap((entity): Transition[] => {
    const to = findLive(after.layout.tables, entity.name);
    const from = before.layout.tables.find(({ id }) => id === to?.id);
    if (!to || !from) return [];
    const old = from.removed ? undefined : entityOf(before.model, from.name);
    const pairs = pairFields(
      { slots: from.members, fields: old?.fields },
      { slots: to.members, fields: entity.fields },
    );
    const pairOf = (path: FieldPath): FieldPair | undefined => pairs.find((pair) => leafOf(pair.path) === leafOf(path));

    const references = referencesOf(entity.fields);
    const newReferences = references.filter((path) => {
      const steps = path.map((_, index) => pairOf(path.slice(0, index + 1)));
      const target = tableId(after, leafOf(path).reference?.to);
      const last = steps.at(-1);
      return steps.some(getsValues) || (last?.old !== undefined && tableId(before, last.old.reference?.to) !== target);
    });
    const keptReferences = references.filter((path) => pairOf(path)?.old && !newReferences.includes(path));
    const newUniques = entity.indexes.filter(({ unique, keys }) => {
      const isKept = (other: Index): boolean =>
        other.unique && other.keys.every((key) => keys.some(({ path }) => isUnchanged(pairOf(path), leafOf(key.path))));
      return unique && !old?.indexes.some(isKept);
    });
    const translate = translation(from.members, to.members, entity.fields.all);
    const carry: Transition['carry'] = (values, at, reading) => {
      const known = reading.issues.list.length;
      const translated = translate(values, at, reading);
      // A value that did not convert is now missing, and would be reported a second time as `required`.
      const misfits = new Set(reading.issues.list.slice(known).map(({ path }) => path[at.length]));
      const fields = entity.fields.all.filter(({ name }) => !misfits.has(name));
      const given = new Map(fields.map((field) => [field, translated[field.name]]));
      return readValues(fields, given, at, { ...reading, isStored: true });
    };
    const needsScan = pairs.some(asksOfRecords) || newReferences.length > 0 || newUniques.length > 0;
    const hadValues = (path: FieldPath): boolean => pairOf(path)?.old !== undefined;
    const asksOfObjects = pairs.some(({ path, old }) => !old && path.length > 1 && leafOf(path).required);
    const tested = [...newReferences, ...newUniques.flatMap(({ keys }) => keys.map(({ path }) => path))];
    const tests = asksOfObjects || pairs.some(testsValues) || tested.some(hadValues);
    return [{ from, to, entity, needsScan, testsValues: tests, newReferences, keptReferences, newUniques, carry }];
  });
}

function isUnchanged(pair: FieldPair | undefined, old: Field): boolean {
  if (pair?.old !== old || pair.slot.key !== pair.oldSlot?.key) return false;
  return collationOf(pair.slot) === collationOf(pair.oldSlot);
}

/** Whether stored records come to have values in this field, at its new key, that no write has put there. */
function getsValues(pair: FieldPair | undefined): boolean {
  if (!pair) return false;
  return pair.oldSlot ? !pair.old || pair.slot.key !== pair.oldSlot.key : leafOf(pair.path).required;
}

function asksOfRecords(pair: FieldPair): boolean {
  const { path, slot, oldSlot, old } = pair;
  if (getsValues(pair) || testsValues(pair)) return true;
  if (!old || !oldSlot) return false;
  const gains = (trait: 'required' | 'search' | 'lowerKeys'): boolean => Boolean(leafOf(path)[trait] && !old[trait]);
  return (
    (['required', 'search', 'lowerKeys'] as const).some(gains) ||
    (collationOf(slot) !== undefined && collationOf(slot) !== collationOf(oldSlot))
  );
}

function testsValues({ path, slot, oldSlot, old }: FieldPair): boolean {
  if (!old || !oldSlot) return false;
  const field = leafOf(path);
  const rules = [...(field.rules ?? []).map((rule) => rule.name), 'minItems', 'maxItems'];
  return (
    (['type', 'list', 'form'] as const).some((trait) => field[trait] !== old[trait]) ||
    (field.required && !old.required && field.default === undefined) ||
    rules.some((rule) => rule in field.options && !isDeepStrictEqual(field.options[rule], old.options[rule])) ||
    losesChoices(old, field) ||
    (field.oneOf === true && losesMembers(oldSlot, slot))
  );
}

export function losesChoices(old: Field, field: Field): boolean {
  const kept = new Set(field.choices?.map(({ value }) => value));
  return (old.choices ?? []).some(({ value }) => !kept.has(value));
}

function losesMembers(old: Slot, slot: Slot): boolean {
  const removed = new Set(slot.members?.filter((member) => member.removed).map(({ id }) => id));
  return (old.members ?? []).some((member) => !member.removed && removed.has(member.id));
}
