import { leafOf } from '../../fields/field.ts';
import { whereType } from '../schema/filter-types.ts';
import type { Kit } from '../schema/kit.ts';
import { orderType } from '../schema/order-types.ts';
import { recordType } from '../schema/record-types.ts';
import { createInput, updateInput } from '../schema/write-types.ts';
import type { CustomField } from './custom-field.ts';
import { findType, type ModelType } from './model-types.ts';

const DECLARE: Record<ModelType['kind'], (kit: Kit, type: ModelType) => unknown> = {
  record: (kit, { entity }) => recordType(kit, entity),
  enum: (kit, { path = [] }) => kit.leaf(leafOf(path)),
  where: (kit, { entity }) => whereType(kit, entity),
  orderBy: (kit, { entity }) => orderType(kit, entity),
  createInput: (kit, { entity }) => entity.grants.create && createInput(kit, entity, entity.grants.create),
  updateInput: (kit, { entity }) => entity.grants.update && updateInput(kit, entity, entity.grants.update),
};

/** A schema holds no type that it does not use, and in a slice nothing else may lead to these. */
export function declareNeeds(kit: Kit, fields: readonly CustomField[]): void {
  for (const { name } of fields.flatMap(({ needs }) => needs)) {
    const type = findType(kit.model, name);
    if (type) DECLARE[type.kind](kit, type);
  }
}
