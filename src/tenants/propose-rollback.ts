import { entityNamed, type Model } from '../model/model.ts';
import type { Layout } from '../plan/layout.ts';
import { nextLayout } from '../plan/next-layout.ts';
import type { VersionEntry } from '../store/catalog/entries.ts';
import { type Ground, type Proposal, propose } from './proposal.ts';
import { layoutOf, sourcesOf } from './versions.ts';

/**
 * Proposes an earlier version again, in which each field finds the data that it had. Under a prefix that is only the
 * tenant's own part, on the bases that `ground` has: the vendor's frontend counts on those.
 */
export function proposeRollback(ground: Ground, target: VersionEntry): Promise<Proposal> {
  const { before, shapes } = ground;
  const { source, bases } = sourcesOf(target);
  const keepsBases = before.model.customize?.prefix !== undefined;
  const earlier = keepsBases ? ownPartOf(layoutOf(target), shapes.open(target).model) : layoutOf(target);
  const place = (model: Model): Layout => nextLayout(before.layout, model, earlier);
  const chosen = new Map(keepsBases ? [...bases, ...ground.bases] : bases);
  return propose({ ...ground, bases: chosen }, source, { isTrusted: true, place });
}

/** A base may have given one of its old names to another field since. */
function ownPartOf(layout: Layout, model: Model): Layout {
  const tables = layout.tables.flatMap((table) => {
    const entity = table.removed ? undefined : entityNamed(model, table.name);
    if (!entity || entity.isOwn) return entity ? [table] : [];
    return [{ ...table, id: -1, members: table.members.filter(({ declared }) => entity.ownFields.has(declared)) }];
  });
  return { ...layout, tables };
}
