import { quote } from '../../base/errors.ts';
import { type FieldPath, leafOf } from '../../fields/field.ts';
import type { Place } from '../faults.ts';
import { type Entity, type Inverse, referencesOf } from '../model.ts';
import { camelCase } from '../names.ts';
import { hasPrefix, withPrefix } from '../prefix.ts';
import type { CheckContext } from './check-context.ts';
import type { CheckedEntity } from './check-entity.ts';

/** Gives each entity the lists of records that refer to it. `anywhere` is for faults in fields that have no place. */
export function linkInverses(checked: readonly CheckedEntity[], context: CheckContext, anywhere: Place): Entity[] {
  const references = checked.flatMap(({ entity: source }) =>
    referencesOf(source.fields).map((path) => ({ source, path, ...leafOf(path).reference })),
  );
  return checked.map(({ entity, keys: fieldKeys }) => {
    const inbound = references.filter(({ to }) => to === entity.name);
    // Other models may share the entity.
    const keys = inbound.some(({ inverse }) => typeof inverse === 'string') ? fieldKeys.copy() : fieldKeys;
    const inverses: Inverse[] = [];
    for (const { source, path, inverse } of inbound) {
      if (typeof inverse !== 'string') continue;
      const place = context.places.get(leafOf(path))?.at('inverse') ?? anywhere;
      const name = camelCase(inverse);
      if (!name || name === 'id') place.fault(`${quote(inverse)} cannot name a field. Choose another name.`);
      else if (keys.claimKeys([name], place)) inverses.push({ name, source: source.name, path });
    }
    // A name that nobody asked for is never worth a fault: where it would be ambiguous or taken, there is none.
    const unnamed = inbound
      .filter(({ inverse }) => inverse === undefined)
      .map(({ source, path }) => ({ ...usualInverse(source, path, context.prefix), source: source.name, path }));
    for (const { isOwn, ...inverse } of unnamed) {
      const { name } = inverse;
      // A base's reference has no rival among the tenant's.
      const isAlone = unnamed.filter((other) => other.name === name && (isOwn || !other.isOwn)).length === 1;
      if (isAlone && name !== 'id' && !keys.has(name)) inverses.push(inverse);
    }
    return { ...entity, inverses };
  });
}

/** The source's plural, which takes the prefix from a reference that has it. */
function usualInverse(source: Entity, [top]: FieldPath, prefix: string | undefined): { name: string; isOwn: boolean } {
  const { list } = source.names.queries;
  const isOwn = top !== undefined && source.ownFields.has(top.declared);
  const isPrefixed = isOwn && prefix !== undefined && hasPrefix(top.name, prefix) && !hasPrefix(list, prefix);
  return { name: isPrefixed ? withPrefix(list, prefix) : list, isOwn };
}
