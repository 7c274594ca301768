import { Issues } from '../base/issues.ts';
import { entityOf } from '../model/model.ts';
import type { Shape } from '../plan/layout.ts';
import { gainedReferences, planScans } from '../plan/transition.ts';
import { type Translation, translation } from '../plan/translate.ts';
import type { Phase } from '../store/catalog/entries.ts';
import { Mirror } from '../store/documents/mirror.ts';
import type { TenantState } from '../store/tenant-state.ts';

/** What writes must do beside storing the served version, in one phase of a change. */
export function dualWritesIn(
  phase: Phase | undefined,
  served: Shape,
  other: Shape,
): Pick<TenantState, 'mirrors' | 'next'> {
  if (phase === 'prepare') {
    const transitions = planScans(served, other);
    const written = transitions.filter(({ from }) => !from.removed);
    const mirrors = new Map(written.map(({ from, to, carry }) => [from.name, new Mirror(from, to, carry)]));
    return { mirrors, next: { ...other, transitions, references: gainedReferences(served, other) } };
  }
  return { mirrors: phase === 'switch' ? mirrorsBack(served, other) : new Map() };
}

/** The previous version has no say any more, so a value that it cannot hold is just absent from its key. */
function mirrorsBack(served: Shape, previous: Shape): Map<string, Mirror> {
  const mirrors = new Map<string, Mirror>();
  for (const from of served.layout.tables.filter(({ removed }) => !removed)) {
    const to = previous.layout.tables.find(({ id, removed }) => id === from.id && !removed);
    if (!to) continue;
    const translate = translation(from.members, to.members, entityOf(previous.model, to.name).fields.all);
    const lenient: Translation = (values, at, { limits }) => translate(values, at, { issues: new Issues(), limits });
    const mirror = new Mirror(from, to, lenient);
    if (mirror.slots.length) mirrors.set(from.name, mirror);
  }
  return mirrors;
}
