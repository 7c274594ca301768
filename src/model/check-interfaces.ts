import { quote } from '../base/errors.ts';
import { KeyTable } from '../base/keys.ts';
import type { Steps } from '../base/steps.ts';
import { FieldSet } from '../fields/field.ts';
import type { CheckContext } from './check-context.ts';
import { checkFields, fieldKeys } from './check-fields.ts';
import type { Interface } from './model.ts';
import { pascalCase } from './names.ts';
import { type Definition, INTERFACE_OPTIONS, readDefinitions, readOptions } from './options.ts';

export function* checkInterfaces(
  definitions: Iterable<Definition>,
  context: CheckContext,
): Steps<{ interfaces: Interface[]; interfaceKeys: KeyTable<Interface> }> {
  const spellings = new Map<Interface, string[]>();
  for (const { declared, value, place } of definitions) {
    const options = readOptions(INTERFACE_OPTIONS, value, place);
    const name = options.apiName ?? pascalCase(declared);
    if (name) context.typeNames.claim([name], place);
    else place.fault(`${quote(declared)} has no letter or digit to make a name from. Give it an apiName.`);
    const members = readDefinitions(options.fields, place.at('fields'));
    const fields = new FieldSet(yield* checkFields(members, { stem: name, keys: fieldKeys() }, context));
    spellings.set({ name, description: options.description, fields }, [name, declared]);
    yield;
  }
  const interfaces = [...spellings.keys()];
  return { interfaces, interfaceKeys: yield* KeyTable.inSteps(interfaces, (each) => spellings.get(each) ?? []) };
}
