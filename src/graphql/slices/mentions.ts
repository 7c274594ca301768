import { type DocumentNode, Kind, type OperationDefinitionNode, type TypeNode, visit } from 'graphql';
import { isObject, own } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { memoize } from '../../base/memoize.ts';
import type { Steps } from '../../base/steps.ts';
import { ALL_SCALARS } from '../scalars.ts';
import { fieldsIn, fragmentsOf } from '../schema/selections.ts';
import { ROOT_TYPES } from './slice.ts';

const VALUES_IN_A_STEP = 2_000;
const MOST_KEYS = 2_000;
const SCALAR_NAMES = new Set(ALL_SCALARS.map(({ name }) => name));
const NO_KEYS: Keys = new Set();

/** The names in a document, whatever model it is sent to. */
export interface Mentions {
  /** Of its operations' types, and their own fields. */
  readonly roots: ReadonlySet<string>;
  /** Of its other fields, its arguments, keys and enum values. */
  readonly names: ReadonlySet<string>;
  readonly types: ReadonlySet<string>;
  /** Its variables whose values may name fields. */
  readonly inputs: ReadonlySet<string>;
  /** Its answer depends on what else the schema has. */
  readonly needsWhole: boolean;
}

/** The keys in a request's variables, folded. */
export type Keys = Pick<ReadonlySet<string>, 'has' | 'size'>;

export const mentionsOf: (document: DocumentNode) => Mentions = memoize(findMentions);

function findMentions(document: DocumentNode): Mentions {
  const [names, types, inputs] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const operations = document.definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION);
  const fragments = fragmentsOf(document);
  // Aggregates call a member of an object `address_city`.
  const add = (name: string): void => void names.add(name).add(name.replace(/(?<=.)_.*/, ''));
  const addInner = ({ selectionSet }: { selectionSet?: OperationDefinitionNode['selectionSet'] }): void => {
    for (const { name } of fieldsIn([{ selectionSet }], fragments)) add(name.value);
  };
  visit(document, {
    Field: addInner,
    Argument: ({ name }) => add(name.value),
    ObjectField: ({ name }) => add(name.value),
    EnumValue: ({ value }) => add(value),
    NamedType: ({ name }) => void types.add(name.value),
    VariableDefinition({ variable, type }) {
      if (!SCALAR_NAMES.has(nameOf(type))) inputs.add(variable.name.value);
    },
  });
  const namedBy = (some: readonly OperationDefinitionNode[]): string[] =>
    fieldsIn(some, fragments)
      .map(({ name }) => name.value)
      .filter((name) => name !== '__typename');
  const roots = new Set([...operations.map(({ operation }) => ROOT_TYPES[operation]), ...namedBy(operations)]);
  // `mutation { __typename }` asks whether there is any mutation.
  const isBare = (each: OperationDefinitionNode): boolean => each.operation !== 'query' && !namedBy([each]).length;
  const needsWhole = roots.has('__schema') || roots.has('__type') || operations.some(isBare);
  return { roots, names, types, inputs, needsWhole };
}

function nameOf(type: TypeNode): string {
  return type.kind === Kind.NAMED_TYPE ? type.name.value : nameOf(type.type);
}

/** It cannot tell a field's key from one inside a JSON value. Where there are too many, it has every key. */
export function* keysIn({ inputs }: Mentions, variables: unknown): Steps<Keys> {
  if (!inputs.size || !isObject(variables)) return NO_KEYS;
  const keys = new Set<string>();
  const pending: Iterator<unknown>[] = [[...inputs].map((name) => own(variables, name)).values()];
  for (let values = 1, last = pending.at(-1); last; values++, last = pending.at(-1)) {
    if (values % VALUES_IN_A_STEP === 0) yield;
    const { done, value } = last.next();
    if (done) pending.pop();
    else if (Array.isArray(value)) pending.push(value.values());
    else if (isObject(value)) {
      for (const key of Object.keys(value)) {
        if (keys.add(key).size > MOST_KEYS) return { has: () => true, size: keys.size };
      }
      pending.push(Object.values(value).values());
    }
  }
  const folded = new Set<string>();
  for (const key of keys) {
    folded.add(fold(key));
    if (key.length > VALUES_IN_A_STEP) yield;
  }
  return folded;
}
