import { quote } from '../../../base/errors.ts';
import { asList, type Json } from '../../../base/json.ts';
import { fold, PRODUCT_KEYS } from '../../../base/keys.ts';
import { finish, type Steps } from '../../../base/steps.ts';
import { type Field, FieldSet, spellingsOf } from '../../../fields/field.ts';
import type { Behaviour, OptionContext } from '../../../fields/field-type.ts';
import { readValue } from '../../../fields/read-values.ts';
import type { Place } from '../../faults.ts';
import {
  camelCase,
  enumName,
  FILTER_WORDS,
  inputNames,
  isLegalName,
  isLiteral,
  ownTypeName,
  referenceNames,
  stemOf,
} from '../../names.ts';
import { AT_RUN_TIME } from '../../options.ts';
import type { CheckContext } from '../check-context.ts';
import type { PartKind } from '../ledger.ts';
import { NameRegistry } from '../name-registry.ts';
import { checkFieldRules, type Enclosure } from './check-field-rules.ts';
import type { FieldOutline } from './field-outline.ts';
import { type GatheredField, gatherMembers } from './gather-fields.ts';
import { readField, readVariant } from './read-field.ts';

// What a field adds to the cost of compiling a model, beside the 1 that each counts for.
const SIZE_OF_OWN_TYPES = 3;
const SIZE_OF_A_CHOICE = 0.1;
const CHARACTERS_IN_A_FIELD = 500;

/** The entity, interface or object whose fields are being checked. */
export interface Owner extends Enclosure {
  readonly stem: string;
  readonly keys: NameRegistry;
}

/** A field that has yet to claim its names. */
interface BuiltField {
  readonly field: Field;
  /** It has an `apiName`. */
  readonly isChosen: boolean;
}

const FIELD: PartKind<BuiltField | undefined> = { name: 'field' };

export function fieldKeys({ prefix }: CheckContext): NameRegistry {
  return new NameRegistry('name', [...FILTER_WORDS, ...PRODUCT_KEYS], prefix);
}

/** A field with a fault is left out, so that the rest of the model is still checked. */
export function* checkFields(
  definitions: Iterable<GatheredField & { readonly key?: string }>,
  owner: Owner,
  context: CheckContext,
): Steps<Field[]> {
  const fields: Field[] = [];
  for (const definition of definitions) {
    const built = yield* context.ledger.once(FIELD, definition.key, definition.place, function* () {
      const outline = readField(definition);
      yield;
      const isUnderPrefix = definition.isOwn && context.prefix !== undefined && outline?.options.required;
      return outline && buildField(isUnderPrefix ? { ...outline, nullableIn: 'inputs' } : outline, owner, context);
    });
    if (built && claimField(built.field, owner, context.places.get(built.field) ?? definition.place, built.isChosen))
      fields.push(built.field);
  }
  return fields;
}

export function claimField(field: Field, owner: Owner, place: Place, isChosen = false): boolean {
  const all = [field.declared, ...[field, ...field.aliases].flatMap(spellingsOf)];
  if (!owner.isNested && all.some((name) => fold(name) === 'id')) {
    place.fault('every record has an id already. Remove this field, or give it another name.');
    return false;
  }
  // A declared `and`, `or` or `not` is harmless once `apiName` has moved the field out of a filter's way.
  const isInTheWay = (spelling: string): boolean => !isChosen || !FILTER_WORDS.some((word) => word === spelling);
  const spellings = all.filter((s) => s === field.name || isInTheWay(s));
  return owner.keys.claimKeys(spellings, place, isChosen);
}

function buildField(outline: FieldOutline, owner: Owner, context: CheckContext): BuiltField | undefined {
  const { declared, options, place } = outline;
  const current = makeField(outline, declared, options.apiName, owner, context);
  if (!current) return undefined;
  // An earlier name that gives the same API name needs no alias: it only says where the data is.
  const earlier = current.renamedFrom.filter((name) => namesOf(outline, name).name !== current.name);
  const deprecated = `Renamed to ${current.relation ?? current.name}.`;
  const aliases = earlier.flatMap((name) => {
    const alias = makeField(outline, name, undefined, owner, context);
    return alias ? [{ ...alias, deprecated }] : [];
  });
  const field = { ...current, aliases };
  context.places.set(field, place);
  checkFieldRules(field, owner, place);
  return { field, isChosen: options.apiName !== undefined };
}

function namesOf(
  { type, options }: FieldOutline,
  declared: string,
  apiName?: string,
): Pick<Field, 'name' | 'relation'> {
  const name = apiName ?? camelCase(declared);
  return name && type.storage === 'id' ? referenceNames(name, options.list ?? false) : { name };
}

function makeField(
  outline: FieldOutline,
  declared: string,
  apiName: string | undefined,
  owner: Owner,
  context: CheckContext,
): Field | undefined {
  const { type, options, place } = outline;
  const names = namesOf(outline, declared, apiName);
  if (!names.name) {
    place.fault(`${quote(declared)} has no letter or digit to make a name from. Give it an apiName.`);
    return undefined;
  }
  context.ledger.grow(1 + sizeOfMeta(options.meta));
  const stem = stemOf(owner.stem, names.name);
  const behaviour = type.configure(options, optionContext(outline, stem, owner, context));
  const { required = false, list = false, unique = false, index = false, immutable = false, deprecated } = options;
  const field: Field = {
    ...behaviour,
    ...names,
    reference: resolveReference(behaviour, place, context),
    declared,
    renamedFrom: asList(options.renamedFrom ?? []),
    aliases: [],
    typeName: type.scalar ?? ownTypeName(stem, kindOf(behaviour, outline)),
    type,
    options: Object.fromEntries(
      Object.entries(options).filter(([name]) => name in type.options || name === 'minItems' || name === 'maxItems'),
    ),
    required: Boolean(required),
    nullableIn: outline.nullableIn ?? (required === AT_RUN_TIME ? 'inputs' : undefined),
    ...{ list, unique, index, immutable },
    minItems: options.minItems,
    maxItems: options.maxItems,
    label: options.label,
    meta: options.meta,
    description: options.description,
    deprecated: deprecated === true ? 'No longer supported.' : deprecated || undefined,
  };
  if (!type.scalar) claimOwnTypes(field, place, context);
  if (options.default === undefined) return field;
  return { ...field, default: readDefault(field, options.default, place, context) };
}

export function readDefault(field: Field, input: unknown, place: Place, { limits }: CheckContext): Json {
  return place.at('default').check((issues) => readValue(field, input, null, [], { issues, limits }));
}

/** It is not compiled, but it is held in memory with the model. */
export function sizeOfMeta(meta: Json | undefined): number {
  return meta === undefined ? 0 : JSON.stringify(meta).length / CHARACTERS_IN_A_FIELD;
}

function kindOf({ choices, oneOf }: Behaviour, { isVariant }: FieldOutline): Parameters<typeof ownTypeName>[1] {
  if (choices) return 'Enum';
  if (oneOf) return 'Union';
  return isVariant ? 'Variant' : 'Object';
}

function resolveReference({ reference }: Behaviour, place: Place, context: CheckContext): Field['reference'] {
  const target = reference && place.check((issues) => context.entityNames.find(reference.to, ['to'], issues));
  return target && { ...reference, to: target.name };
}

function claimOwnTypes(field: Field, place: Place, context: CheckContext): void {
  context.ledger.grow(SIZE_OF_OWN_TYPES + SIZE_OF_A_CHOICE * (field.choices?.length ?? 0));
  const { filter, filterMany, ...ofMembers } = inputNames(field);
  context.ledger.claimTypes(
    [field.typeName, ...(field.choices ? [filter, filterMany] : Object.values(ofMembers))],
    place,
  );
  const names = new NameRegistry('enum name');
  const values = new NameRegistry('value');
  const fix = 'Write one of them as { value: …, apiName: … }.';
  field.choices?.forEach(({ value, name }, index) => {
    const at = place.at('values', index);
    if (!values.claim([value], at, 'Keep one.')) return;
    if (isLegalName(name) && !isLiteral(name)) names.claim([name], at, fix);
    else at.fault(`${quote(value)} gives no legal GraphQL name. Write it as { value: …, apiName: SOME_NAME }.`);
  });
}

function optionContext(outline: FieldOutline, stem: string, owner: Owner, context: CheckContext): OptionContext {
  const { place, options } = outline;
  const members = (input: unknown, at: Place, isUnion: boolean): FieldSet => {
    const inner: Owner = {
      stem,
      keys: fieldKeys(context),
      isNested: true,
      isInList: owner.isInList || options.list === true,
      isInUnion: owner.isInUnion || isUnion,
    };
    const before = at.faultCount;
    const definitions = gatherMembers([{ value: input, place: at }, ...(outline.repeatedMembers ?? [])], context);
    if (!definitions.length && at.faultCount === before)
      at.fault('it is empty, which GraphQL does not allow. Add one.');
    if (!isUnion) return new FieldSet(finish(checkFields(definitions, inner, context)));
    const variants = definitions.map((definition) => {
      const built = buildField(readVariant(definition), inner, context);
      return built && claimField(built.field, inner, definition.place, built.isChosen) ? built.field : undefined;
    });
    return new FieldSet(variants.filter((variant) => variant !== undefined));
  };
  return {
    fault: (path, message) => place.at(...path).fault(message),
    grow: (size) => context.ledger.grow(size),
    enumName,
    fields: (path, input) => members(input, place.at(...path), false),
    variants: (path, input) => members(input, place.at(...path), true),
  };
}
