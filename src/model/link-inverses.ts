import { quote } from '../base/errors.ts';
import { leafOf } from '../fields/field.ts';
import type { CheckContext } from './check-context.ts';
import type { CheckedEntity } from './check-entity.ts';
import type { Place } from './faults.ts';
import { type Entity, type Inverse, referencesOf } from './model.ts';
import { camelCase } from './names.ts';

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
    const unnamed = inbound.filter(({ inverse }) => inverse === undefined);
    for (const { source, path } of unnamed) {
      const name = source.names.queries.list;
      const isAlone = unnamed.filter((other) => other.source === source).length === 1;
      if (isAlone && name !== 'id' && !keys.has(name)) inverses.push({ name, source: source.name, path });
    }
    return { ...entity, inverses };
  });
}
