import { quote } from '../../base/errors.ts';
import { KeyTable } from '../../base/keys.ts';
import type { Steps } from '../../base/steps.ts';
import { FieldSet } from '../../fields/field.ts';
import type { Place } from '../faults.ts';
import type { Interface } from '../model.ts';
import { pascalCase } from '../names.ts';
import { INTERFACE_OPTIONS, type LayerDefinition, readOptions } from '../options.ts';
import type { CheckContext } from './check-context.ts';
import { checkFields, fieldKeys } from './fields/check-fields.ts';
import { type FieldList, gatherMembers } from './fields/gather-fields.ts';
import type { PartKind } from './ledger.ts';

const INTERFACE: PartKind<Interface> = { name: 'interface' };

export interface InterfaceOutline {
  readonly name: string;
  readonly declared: string;
  readonly place: Place;
  /** The tenant defines it. */
  readonly isOwn: boolean;
  /** Absent if the tenant defines or repeats it. */
  key?: string;
  description?: string;
  /** Its fields, then those that the models which extend it repeat. */
  readonly lists: FieldList[];
}

export interface Interfaces {
  readonly outlines: ReadonlyMap<Interface, InterfaceOutline>;
  readonly keys: KeyTable<Interface>;
}

export function* checkInterfaces(definitions: Iterable<LayerDefinition>, context: CheckContext): Steps<Interfaces> {
  const outlines = new Map<Interface, InterfaceOutline>();
  for (const outline of yield* outlineInterfaces(definitions, context)) {
    const { key, place } = outline;
    outlines.set(yield* context.ledger.once(INTERFACE, key, place, () => checkInterface(outline, context)), outline);
    yield;
  }
  const spellingsOf = (each: Interface): string[] => [each.name, outlines.get(each)?.declared ?? each.name];
  return { outlines, keys: yield* KeyTable.inSteps([...outlines.keys()], spellingsOf) };
}

function* outlineInterfaces(definitions: Iterable<LayerDefinition>, context: CheckContext): Steps<InterfaceOutline[]> {
  const outlines: InterfaceOutline[] = [];
  const ofBases = new Map<string, InterfaceOutline>();
  for (const { declared, value, place, key } of definitions) {
    const { apiName, description, fields } = readOptions(INTERFACE_OPTIONS, value, place);
    const [name, isOwn] = [apiName ?? pascalCase(declared), key === undefined];
    const list = { value: fields, place: place.at('fields'), isOwn };
    const base = isOwn ? ofBases.get(name) : undefined;
    if (base?.key === undefined) {
      const outline = { name, declared, place, isOwn, key, description, lists: [list] };
      if (!isOwn) ofBases.set(name, outline);
      // Each counts for at least 1.
      if (outlines.push(outline) > context.mostSize) context.ledger.grow(outlines.length);
    } else {
      base.key = undefined;
      base.description = description ?? base.description;
      base.lists.push(list);
    }
    yield;
  }
  return outlines;
}

function* checkInterface(outline: InterfaceOutline, context: CheckContext): Steps<Interface> {
  const { name, declared, description, place, lists } = outline;
  if (name) context.ledger.claimTypes([name], place);
  else place.fault(`${quote(declared)} has no letter or digit to make a name from. Give it an apiName.`);
  const owner = { stem: name, keys: fieldKeys(context) };
  return { name, description, fields: new FieldSet(yield* checkFields(gatherMembers(lists, context), owner, context)) };
}
