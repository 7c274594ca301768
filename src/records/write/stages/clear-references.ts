import { ApiError } from '../../../base/errors.ts';
import { mapInSlices } from '../../../base/time-slice.ts';
import type { Values } from '../../../fields/field.ts';
import { entityOf } from '../../../model/model.ts';
import { anyOf, holds } from '../../../plan/filter.ts';
import { withoutLinks } from '../../../plan/links.ts';
import { planRead } from '../../../plan/plan-page.ts';
import { NO_INPUT } from '../../../plan/plan-write.ts';
import { withoutSecrets } from '../../for-code/refusals.ts';
import { writeWithin } from '../inner-writes.ts';
import { type Change, type Deletion, needsWholeRows, type Road, type Write } from '../write.ts';
import { type Inbound, referencesIn } from './plan-deletion.ts';

/** Applies `setNull`, once the targets are gone. Each is an update, which takes the same road as any other. */
export async function clearReferences(write: Write, { deleted }: Deletion, run: Road): Promise<void> {
  const { model, scope } = write.access;
  const whole = scope.tenant.model;
  const affected = referencesIn(whole).filter(({ to, onDelete }) => onDelete === 'setNull' && deleted.has(to));
  for (const source of new Set(affected.map((reference) => reference.source))) {
    const through = affected.filter((reference) => reference.source === source);
    const find = (inner: Write): Promise<Change[]> => holdersOf(inner, through, deleted);
    await run({ find }, { ...writeWithin(write, entityOf(whole, source)), isPolicy: true }).catch((error: unknown) => {
      // The caller's role may not know of the entity at all.
      throw error instanceof ApiError && scope.role !== undefined ? withoutSecrets(error, source, model) : error;
    });
  }
}

async function holdersOf(write: Write, through: readonly Inbound[], deleted: Deletion['deleted']): Promise<Change[]> {
  const { entity, issues, commit } = write;
  const { store, quota } = commit;
  const names = through.map(({ path: [top] }) => top?.name ?? '');
  const filter = anyOf(...through.map(({ path, to }) => holds(path, [...(deleted.get(to) ?? [])])));
  const plan = planRead(entity.name, filter, quota.recordsLeft + 1);
  const rows = await store.reader.rows({ ...plan, fields: needsWholeRows(write) ? undefined : names });
  if (rows.length > quota.recordsLeft) quota.spend(rows.length);
  const clear = (values: Values, { path, to }: Inbound): Values =>
    withoutLinks(values, path, deleted.get(to) ?? new Set());
  const input = { ...NO_INPUT, at: [] };
  return mapInSlices(rows, (before) => {
    const values = through.reduce(clear, Object.fromEntries(names.map((name) => [name, before.record[name] ?? null])));
    return { action: 'update', input, issues, before, values, inPlace: values };
  });
}
