import { quote } from '../../../base/errors.ts';
import { isObject } from '../../../base/json.ts';
import { fold } from '../../../base/keys.ts';
import type { Place } from '../../faults.ts';
import { type Definition, optionOf, readDefinitionsUpTo } from '../../options.ts';
import type { CheckContext } from '../check-context.ts';

/** What one model or base writes under `fields` or `variants`. */
export interface FieldList {
  readonly value: unknown;
  readonly place: Place;
  /** It is the tenant's, and not a base's. */
  readonly isOwn?: boolean;
}

export interface GatheredField extends Definition {
  /** The same field again, in the models that extend the one which defines it. */
  readonly repeats: Definition[];
  /** The tenant defines it. */
  readonly isOwn: boolean;
  /** The tenant defines or repeats it. */
  isTouched: boolean;
}

/** A repeat that leaves the type out, and so cannot define a field. */
export function isOverride(definition: unknown): boolean {
  return isObject(definition) && (optionOf(definition, 'type') ?? undefined) === undefined;
}

/**
 * Joins the lists of one entity, interface or object, bases first.
 * A field that `wereOwn` before its base had one is no repeat but a clash, since each may mean another thing by it.
 * That only ever adds a fault, so a model that was accepted opens the same without it.
 */
export function gatherFields(
  lists: readonly FieldList[],
  most: number,
  wereOwn?: ReadonlySet<string>,
): GatheredField[] {
  const gathered = new Map<string, GatheredField>();
  for (const { value, place, isOwn = false } of lists) {
    const inherited = new Map([...gathered.values()].map((each) => [fold(each.declared), each]));
    for (const definition of readDefinitionsUpTo(most, value, place)) {
      const { declared } = definition;
      const first = gathered.get(declared) ?? (isOverride(definition.value) && inherited.get(fold(declared)));
      if (!first) {
        gathered.set(declared, { repeats: [], isOwn, isTouched: isOwn, ...definition });
      } else if (isOwn && wereOwn?.has(declared)) {
        const fix = 'Rename this, or take it out to hand its values to that field.';
        definition.place.clash(`the name ${quote(declared)} is also taken by ${first.place}. ${fix}`);
      } else {
        first.repeats.push(definition);
        first.isTouched ||= isOwn;
      }
    }
  }
  return [...gathered.values()];
}

/** The same for an interface, an object or a union, which has the members of its first list and no others. */
export function gatherMembers([first, ...later]: readonly FieldList[], context: CheckContext): GatheredField[] {
  const { mostSize, ledger } = context;
  const members = first ? gatherFields([first], mostSize) : [];
  // Each counts for at least 1.
  if (members.length > mostSize) ledger.grow(members.length);
  if (!first || !later.length) return members;
  const all = gatherFields([first, ...later], mostSize);
  for (const { place } of all.slice(members.length))
    place.fault(`${first.place} has no such member, and only its own base can add one. Add a field to the entity.`);
  return all.slice(0, members.length);
}
