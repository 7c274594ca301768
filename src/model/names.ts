// Every generated name is made here. Clients depend on each of them, so none may ever change.
import anyAscii from 'any-ascii';
import pluralize from 'pluralize';
import type { Field, FieldPath } from '../fields/field.ts';

const WORD = /[A-Z]{2,}s(?![a-z])|[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+[a-z]*/g;

function wordsOf(name: string): string[] {
  const words = anyAscii(name.normalize('NFKC')).replaceAll("'", '').match(WORD) ?? [];
  return words.map((word) => word.toLowerCase());
}

function capitalise(word: string): string {
  return word.replace(/^./, (first) => first.toUpperCase());
}

function legal(name: string): string {
  return /^\d/.test(name) ? `_${name}` : name;
}

/** Empty when the name has no letter or digit. */
export function pascalCase(name: string): string {
  return legal(wordsOf(name).map(capitalise).join(''));
}

export function camelCase(name: string): string {
  return pascalCase(name).replace(/^./, (first) => first.toLowerCase());
}

// Signs that tell values apart, as in A+ and A-, C and C#, <18 and >18.
const SIGNS: readonly (readonly [RegExp, string])[] = [
  [/^-|-$/g, ' minus '],
  [/\+/g, ' plus '],
  [/#$/g, ' sharp '],
  [/</g, ' lt '],
  [/>/g, ' gt '],
];

export function enumName(value: string): string {
  const spelled = SIGNS.reduce((text, [sign, word]) => text.replace(sign, word), value.trim());
  return legal(wordsOf(spelled).join('_').toUpperCase());
}

/** Names that begin with an underscore and a letter are the product's. */
export function isLegalName(name: string): boolean {
  return /^([A-Za-z]|_\d)\w*$/.test(name);
}

/** GraphQL reads these as literals, so no enum value can have such a name. */
export function isLiteral(name: string): boolean {
  return name === 'true' || name === 'false' || name === 'null';
}

function inflect(name: string, change: (word: string) => string): string {
  return name.replace(/[A-Z]?[a-z]+$|[A-Z]$|\d$/, (last) => {
    const changed = change(last.toLowerCase());
    return /^[A-Z]/.test(last) ? capitalise(changed) : changed;
  });
}

/** `patient_id` declares `patient` and `patientId`; a list `tracks` or `track_ids` has `tracks` and `trackIds`. */
export function referenceNames(name: string, isList: boolean): { relation: string; name: string } {
  const stem = name.replace(isList ? /(?<=.)Ids?$/ : /(?<=.)Id$/, '');
  if (!isList) return { relation: stem, name: `${stem}Id` };
  const relation = stem === name ? name : inflect(stem, pluralize.plural);
  return { relation, name: `${inflect(stem, pluralize.singular) || stem}Ids` };
}

function filterNames(type: string) {
  return { filter: `${type}Filter`, filterMany: `${type}FilterMany` };
}

function whereNames(type: string) {
  return { where: `${type}Where`, whereMany: `${type}WhereMany`, orderBy: `${type}OrderBy` };
}

export function entityNames(type: string, declaredPlural?: string) {
  const plural = declaredPlural ?? inflect(type, pluralize.plural);
  const many = camelCase(plural) === camelCase(type) ? `${type}List` : plural;
  const [get, list] = [camelCase(type), camelCase(many)];
  return {
    types: {
      record: type,
      ...whereNames(type),
      connection: `${type}Connection`,
      edge: `${type}Edge`,
      createInput: `${type}CreateInput`,
      updateInput: `${type}UpdateInput`,
      uniqueField: `${type}UniqueField`,
      manyPayload: `${type}ManyPayload`,
      changePayload: `${type}ChangePayload`,
      aggregate: `${type}Aggregate`,
      totals: `${type}AggregateTotals`,
      extremes: `${type}AggregateExtremes`,
      group: `${type}AggregateGroup`,
      groupKey: `${type}AggregateKey`,
      groupField: `${type}AggregateField`,
      groupBy: `${type}AggregateBy`,
      groupOrderBy: `${type}AggregateOrderBy`,
      totalsOrderBy: `${type}AggregateTotalsOrderBy`,
      extremesOrderBy: `${type}AggregateExtremesOrderBy`,
      groupKeyOrderBy: `${type}AggregateKeyOrderBy`,
    },
    queries: { get, list, aggregate: `${list}Aggregate`, groups: `${list}Groups` },
    mutations: {
      create: `create${type}`,
      update: `update${type}`,
      upsert: `upsert${type}`,
      delete: `delete${type}`,
      createMany: `createMany${many}`,
      updateMany: `updateMany${many}`,
      deleteMany: `deleteMany${many}`,
    },
    subscriptions: { changed: `${get}Changed` },
  };
}

export type EntityNames = ReturnType<typeof entityNames>;

/** What the names of a field's own types start with: `PatientAddress`. */
export function stemOf(ownerStem: string, fieldName: string): string {
  return ownerStem + capitalise(fieldName.replace(/^_/, ''));
}

export function ownTypeName(stem: string, kind: 'Enum' | 'Object' | 'Union' | 'Variant'): string {
  return kind === 'Variant' ? stem : stem + kind;
}

/** The input types that go with a field's type. */
export function inputNames({ typeName }: Pick<Field, 'typeName'>) {
  return {
    input: `${typeName}Input`,
    updateInput: `${typeName}UpdateInput`,
    ...filterNames(typeName),
    ...whereNames(typeName),
  };
}

/** An underscore and a letter, which no name of a model has. GraphQL keeps two underscores for itself. */
function productName(type: string): string {
  return type.startsWith('_') ? `_n${type}` : `_${type}`;
}

/** The inputs of an entity's relative writes: `_ProductIncrement`. */
export function relativeNames(type: string) {
  const stem = productName(type);
  return { increment: `${stem}Increment`, add: `${stem}Add`, remove: `${stem}Remove` };
}

/** The inputs of nested writes through an inverse: `_OrderLinesInput`. `number` tells it from an earlier namesake. */
export function nestedNames(type: string, inverse: string, number?: number) {
  const stem = stemOf(productName(type), inverse);
  const end = number ?? '';
  return { input: `${stem}Input${end}`, create: `${stem}Create${end}`, update: `${stem}Update${end}` };
}

export type NestedNames = ReturnType<typeof nestedNames>;

/** One name for a member of an object, or for several fields, where GraphQL needs an enum value: `address_city`. */
export function flatName(fields: FieldPath): string {
  const name = fields.map((field) => field.name).join('_');
  return isLiteral(name) ? `_${name}` : name;
}

const SCALARS = ['String', 'Int', 'Float', 'Boolean', 'ID', 'BigInt', 'Decimal', 'Date', 'DateTime', 'JSON'];

/** The types that every tenant's schema may hold. The rest of the product's own begin with an underscore. */
export const BUILT_IN_TYPES: readonly string[] = [
  ...['Query', 'Mutation', 'Subscription', 'PageInfo', 'SortDirection', 'DateUnit', 'ChangeKind'],
  ...SCALARS.flatMap((scalar) => [scalar, ...Object.values(filterNames(scalar))]),
];

export const FILTER_WORDS = ['and', 'or', 'not'] as const;
