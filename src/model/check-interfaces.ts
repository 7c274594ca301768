import { quote } from '../base/errors.ts';
import { KeyTable } from '../base/keys.ts';
import type { Steps } from '../base/steps.ts';
import { FieldSet } from '../fields/field.ts';
import type { CheckContext } from './check-context.ts';
import { checkFields, fieldKeys } from './check-fields.ts';
import type { PartKind } from './ledger.ts';
import type { Interface } from './model.ts';
import { pascalCase } from './names.ts';
import { type Definition, INTERFACE_OPTIONS, type LayerDefinition, readDefinitions, readOptions } from './options.ts';

const INTERFACE: PartKind<Interface> = { name: 'interface' };

export function* checkInterfaces(
  definitions: Iterable<LayerDefinition>,
  context: CheckContext,
): Steps<{ interfaces: Interface[]; interfaceKeys: KeyTable<Interface> }> {
  const spellings = new Map<Interface, string[]>();
  for (const definition of definitions) {
    const { declared, key, place } = definition;
    const checked = yield* context.ledger.once(INTERFACE, key, place, () => checkInterface(definition, context));
    spellings.set(checked, [checked.name, declared]);
    yield;
  }
  const interfaces = [...spellings.keys()];
  return { interfaces, interfaceKeys: yield* KeyTable.inSteps(interfaces, (each) => spellings.get(each) ?? []) };
}

function* checkInterface({ declared, value, place }: Definition, context: CheckContext): Steps<Interface> {
  const options = readOptions(INTERFACE_OPTIONS, value, place);
  const name = options.apiName ?? pascalCase(declared);
  if (name) context.ledger.claimTypes([name], place);
  else place.fault(`${quote(declared)} has no letter or digit to make a name from. Give it an apiName.`);
  const members = readDefinitions(options.fields, place.at('fields'));
  const fields = new FieldSet(yield* checkFields(members, { stem: name, keys: fieldKeys() }, context));
  return { name, description: options.description, fields };
}
