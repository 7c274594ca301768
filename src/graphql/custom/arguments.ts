import {
  type GraphQLInputType,
  type GraphQLResolveInfo,
  getNullableType,
  isInputObjectType,
  isListType,
} from 'graphql';
import type { Path } from '../../base/errors.ts';
import { checked, type Issues } from '../../base/issues.ts';
import type { Limits } from '../../base/limits.ts';
import { type Behaviour, Misfit, type OptionContext } from '../../fields/field-type.ts';
import { FIELD_TYPES } from '../../fields/field-types.ts';
import { SCALARS } from '../scalars.ts';

/** A type that is given no rules asks nothing of the model checker. */
const PARSERS = new Map<string, Behaviour['parse']>(
  FIELD_TYPES.flatMap(({ scalar, configure }) =>
    scalar && scalar in SCALARS ? [[scalar, configure({ keys: 'preserve' }, {} as OptionContext).parse]] : [],
  ),
);

/** A copy in plain objects. The product's scalars let anything through to the field that checks it, and here is none. */
export function argumentsForCode(args: object, info: GraphQLResolveInfo, limits: Limits): object {
  const declared = info.parentType.getFields()[info.fieldName]?.args ?? [];
  return checked((issues) => readMembers(args, declared, [], { issues, limits }));
}

interface Reading {
  readonly issues: Issues;
  readonly limits: Limits;
}

function readMembers(
  given: object,
  declared: readonly { name: string; type: GraphQLInputType }[],
  at: Path,
  reading: Reading,
): object {
  const members = Object.entries(given).map(([key, value]) => {
    const type = declared.find(({ name }) => name === key)?.type;
    return [key, type ? read(value, type, [...at, key], reading) : value];
  });
  return Object.fromEntries(members);
}

function read(value: unknown, declared: GraphQLInputType, at: Path, reading: Reading): unknown {
  if (value === null || value === undefined) return value;
  const type = getNullableType(declared);
  if (isListType(type))
    return (value as unknown[]).map((item, index) => read(item, type.ofType, [...at, index], reading));
  if (isInputObjectType(type)) return readMembers(value as object, Object.values(type.getFields()), at, reading);
  const parsed = PARSERS.get(String(type))?.(value, reading.limits) ?? value;
  if (parsed instanceof Misfit) reading.issues.add(at, parsed.rule, parsed.message);
  return parsed;
}
