import { giveWay } from '../base/time-slice.ts';
import type { CheckedModel } from '../model/check/check-model.ts';
import type { Model } from '../model/model.ts';
import type { Bases } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import type { Change } from '../plan/change.ts';
import { diffModels } from '../plan/diff-models.ts';
import type { Layout, Shape } from '../plan/layout.ts';
import { nextLayout } from '../plan/next-layout.ts';
import type { TenantEntry } from '../store/catalog/entries.ts';
import type { Sight } from './find-conflicts.ts';
import type { Shapes } from './shapes.ts';

/** A checked model, placed on top of what its tenant has. Making one reads no record. */
export interface Proposal {
  readonly id: string;
  readonly entry: TenantEntry | undefined;
  readonly source: Source;
  readonly checked: CheckedModel;
  readonly before: Shape;
  readonly after: Shape;
  readonly changes: readonly Change[];
  /** Present if whoever made it may not see every record. */
  readonly sight?: Sight;
}

/** What a proposal starts from. */
export interface Ground extends Pick<Proposal, 'id' | 'entry' | 'before'> {
  readonly bases: Bases;
  readonly shapes: Shapes;
}

interface Manner {
  /** It adds nothing of the tenant's, so the rules for what a tenant may add are not applied. */
  readonly isTrusted?: boolean;
  /** Says what is what, where the names would not. */
  place?(model: Model): Layout;
}

export async function propose(ground: Ground, source: Source, { isTrusted, place }: Manner = {}): Promise<Proposal> {
  const { id, entry, before, bases, shapes } = ground;
  const checked = await shapes.accept(source, bases, isTrusted ? undefined : before.model);
  const { model } = checked;
  const after = { model, layout: shapes.share(place?.(model) ?? nextLayout(before.layout, model), before.layout) };
  await giveWay();
  const changes = diffModels(before, after);
  await giveWay();
  return { id, entry, source, checked, before, after, changes };
}
