import {
  type FieldNode,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  getArgumentValues,
  getNamedType,
  isCompositeType,
  isObjectType,
} from 'graphql';
import { collectSubfields } from 'graphql/execution/collectFields.js';
import type { Records } from '../../records/records.ts';
import { fieldsIn } from './selections.ts';

/** A field's extension that throws whatever its resolver would for these arguments, and reads nothing. */
export interface ArgumentCheck {
  checkArguments(args: Record<string, unknown>, records: Records): void;
}

const withArguments = new WeakMap<FieldNode, boolean>();

/** Refuses a mutation whose answer is sure to fail, before it writes. */
export function checkSelection(info: GraphQLResolveInfo, records: Records): void {
  const { schema, fragments, variableValues } = info;
  const check = (type: GraphQLNamedType, nodes: readonly FieldNode[]): void => {
    if (!isCompositeType(type) || !nodes.some((node) => hasArgumentsInside(node, fragments))) return;
    for (const each of isObjectType(type) ? [type] : schema.getPossibleTypes(type)) {
      for (const inner of collectSubfields(schema, fragments, variableValues, each, nodes).values()) {
        const node = inner[0] as FieldNode;
        const field: GraphQLField<unknown, unknown> | undefined = each.getFields()[node.name.value];
        if (!field) continue;
        (field.extensions as Partial<ArgumentCheck>).checkArguments?.(
          getArgumentValues(field, node, variableValues),
          records,
        );
        check(getNamedType(field.type), inner);
      }
    }
  };
  check(getNamedType(info.returnType), info.fieldNodes);
}

function hasArgumentsInside(node: FieldNode, fragments: GraphQLResolveInfo['fragments']): boolean {
  const has =
    withArguments.get(node) ??
    fieldsIn([node], fragments).some((inner) => inner.arguments?.length || hasArgumentsInside(inner, fragments));
  withArguments.set(node, has);
  return has;
}
