import { isDeepStrictEqual } from 'node:util';
import { quote } from '../../base/errors.ts';
import { type Field, FieldSet } from '../../fields/field.ts';
import type { Fault } from '../faults.ts';
import type { Entity, Model } from '../model.ts';
import { type Authorship, checkOwnNames } from './check-prefix.ts';
import type { Outline } from './outline-entities.ts';

// These checks judge only what is new since `current`. So no release of a base fails them, and a stored model opens
// without them.

export const NAMING_OPTIONS = ['apiName', 'plural', 'renamedFrom'] as const;

export function checkNewNames(model: Model, current: Model, outlines: readonly Outline[], by: Authorship): void {
  const { prefix } = model.customize ?? {};
  if (prefix === undefined) return;
  checkOwnNames(model, current, prefix, by);
  const namingOf = (entity?: Entity | Outline): unknown => [entity?.names.queries, entity?.renamedFrom];
  for (const outline of outlines) {
    const extension = outline.isOwn ? undefined : outline.parts.find(({ isOwn }) => isOwn);
    const option = NAMING_OPTIONS.find((each) => extension?.options[each] !== undefined);
    if (option && !isDeepStrictEqual(namingOf(outline), namingOf(current.entityKeys.get(outline.name))))
      extension?.place.fault('an entity of the base keeps its names. Give it a label instead.', [option]);
  }
}

/** A role's creates would all fail. The roles' own check passes over these fields, or a release could not add a role. */
export function checkNewRequirements(model: Model, current: Model, { placeOf }: Authorship): void {
  const isDemanded = (field?: Field): boolean => field?.required === true && field.default === undefined;
  for (const { name, fields, renamedFrom } of model.entities) {
    const earlier = [name, ...renamedFrom].map((each) => current.entityKeys.get(each)).find(Boolean);
    for (const field of fields.all) {
      if (!field.nullableIn || !isDemanded(field)) continue;
      if ([field.name, ...field.renamedFrom].some((each) => isDemanded(earlier?.fields.keys.get(each)))) continue;
      for (const [role, { entityKeys }] of model.roles) {
        const grant = entityKeys.get(name)?.grants.create;
        if (!grant || grant.fields.has(field) || grant.set?.has(field)) continue;
        const fix = 'Give it a default, or leave it optional.';
        placeOf(name, field).clash(`it is required, but the role ${quote(role)} creates records without it. ${fix}`);
      }
    }
  }
}

/** What is over the base's `maxEntities` or `maxFields`. A tenant that is over already may stay so, but not grow. */
export function overAllowance(model: Model, current: Model, label: string): Fault[] {
  const counts = [
    ['maxEntities', 'entities', ({ entities }: Model) => entities.filter(({ isOwn }) => isOwn).length],
    ['maxFields', 'fields', ({ entities }: Model) => entities.reduce((sum, each) => sum + countOwnFields(each), 0)],
  ] as const;
  return counts.flatMap(([rule, noun, count]) => {
    const most = model.customize?.[rule];
    if (most === undefined || count(model) <= Math.max(most, count(current))) return [];
    const message = `the tenant would have ${count(model)} ${noun} of its own, and the base's ${rule} allows ${most}.`;
    return { label, path: [], rule, message };
  });
}

function countOwnFields({ fields, ownFields }: Entity): number {
  return ownFields.size && new FieldSet(fields.all.filter(({ declared }) => ownFields.has(declared))).paths().length;
}
