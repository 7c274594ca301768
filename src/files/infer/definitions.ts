import pluralize from 'pluralize';
import type { Json, JsonObject } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { BUILT_IN_TYPES, camelCase, entityNames, FILTER_WORDS, pascalCase, referenceNames } from '../../model/names.ts';
import { ColumnProfile } from './column-profile.ts';
import type { Profile } from './survey-sheet.ts';
import { shortened } from './value-profile.ts';

/** The entity for a file's or a sheet's name, by which `import` will find it again: `Patient` for `patients`. */
export function singularOf(name: string): string {
  const singular = pascalCase(name).replace(/[A-Z]?[a-z]+$/, (word) => pluralize.singular(word));
  const isFoundAgain = [singular, entityNames(singular).queries.list].some((each) => fold(each) === fold(name));
  if (isFoundAgain) return singular;
  return fold(pascalCase(name)) === fold(name) ? pascalCase(name) : name;
}

export function entityDefinition(
  name: string,
  columns: ReadonlyMap<string, Profile>,
  references: ReadonlyMap<string, string>,
  isLinkTable: boolean,
): JsonObject {
  const definitions = [...columns].map(([header, profile]): Definition => {
    const to = references.get(header);
    const isDotted = profile instanceof ColumnProfile && /^[a-z]\w+(\.[a-z]\w+)+$/i.test(header);
    return { header, isDotted, options: to ? { type: 'ref', to } : profile.definition };
  });
  return {
    ...(BUILT_IN_TYPES.includes(pascalCase(name)) && { apiName: `${pascalCase(name)}Record` }),
    fields: fieldsOf(definitions),
    ...(isLinkTable && { indexes: [{ fields: [...columns.keys()], unique: true }] }),
  };
}

interface Definition {
  readonly header: string;
  readonly isDotted: boolean;
  readonly options: JsonObject;
}

/** Dotted headers make an object. A header whose name is taken, or that gives none, gets an `apiName`. */
function fieldsOf(definitions: readonly Definition[]): JsonObject {
  const grouped = inObjects(definitions);
  const taken = new Set<string>(['id', ...FILTER_WORDS]);
  const apiNames = new Map<Definition, string>();
  // A reference has two names, so it gives way to a column that has one of them.
  const isReference = ({ options }: Definition): boolean => options.type === 'ref';
  for (const definition of grouped.toSorted((a, b) => Number(isReference(a)) - Number(isReference(b)))) {
    const namesOf = (name: string): string[] =>
      (isReference(definition) ? Object.values(referenceNames(name, false)) : [name]).map(fold);
    const wanted = camelCase(definition.header);
    let name = wanted;
    for (let count = 2; !name || namesOf(name).some((each) => taken.has(each)); count++) {
      name = `${isReference(definition) ? referenceNames(wanted, false).relation : wanted || 'column'}${count}`;
    }
    for (const each of namesOf(name)) taken.add(each);
    if (name !== wanted) apiNames.set(definition, name);
  }
  const entries = grouped.map((definition): [string, Json] => {
    const apiName = apiNames.get(definition);
    return [definition.header, shortened({ ...definition.options, ...(apiName && { apiName }) })];
  });
  return Object.fromEntries(entries);
}

function inObjects(definitions: readonly Definition[]): Definition[] {
  const plain = new Set(['id', ...definitions.filter(({ isDotted }) => !isDotted).map(({ header }) => fold(header))]);
  const headOf = ({ header, isDotted }: Definition): string | undefined => {
    const [head = ''] = header.split('.');
    return isDotted && !plain.has(fold(head)) ? head : undefined;
  };
  return definitions.flatMap((definition): Definition[] => {
    const head = headOf(definition);
    if (head === undefined) return [definition];
    const siblings = definitions.filter((other) => headOf(other) === head);
    if (siblings[0] !== definition) return [];
    const members = siblings.map(({ header, options }) => {
      const rest = header.slice(head.length + 1);
      return { header: rest, isDotted: rest.includes('.'), options };
    });
    return [{ header: head, isDotted: false, options: { type: 'object', fields: fieldsOf(members) } }];
  });
}
