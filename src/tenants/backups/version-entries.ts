import { giveWay } from '../../base/time-slice.ts';
import { hashOfBases } from '../../model/hash-sources.ts';
import type { Source } from '../../model/source.ts';
import type { Shape } from '../../plan/layout.ts';
import { readLayout } from '../../plan/read-layout.ts';
import { isHeldBack, type VersionEntry } from '../../store/catalog/entries.ts';
import type { Shapes } from '../shapes.ts';
import { sourcesOf, toEntry, toSource } from '../versions.ts';
import { atLine, type EntryOf, type Line } from './entries.ts';

type Written = EntryOf<'version'>;

export function writeVersion(stored: VersionEntry): Written {
  const { version, appliedAt, origin, fileHash, basesHash, layout } = stored;
  const { source, bases } = sourcesOf(stored);
  return {
    kind: 'version',
    version,
    appliedAt: appliedAt.toISOString(),
    origin,
    fileHash,
    // Where it is restored, it is simply behind.
    basesHash: isHeldBack(stored) ? hashOfBases(bases.values()) : basesHash,
    model: source.value as Written['model'],
    bases: Object.fromEntries([...bases].map(([name, { value }]) => [name, value as Written['model']])),
    layout: JSON.parse(layout),
  };
}

/** Checks the model as a new one would be, and the layout against it. */
export async function readVersion(
  { number, entry }: Line<Written>,
  shapes: Shapes,
): Promise<{ stored: VersionEntry; shape: Shape }> {
  const { version, appliedAt, origin, fileHash, basesHash } = entry;
  try {
    const source = await toSource(entry.model, `version ${version}`);
    const bases = new Map<string, Source>();
    for (const [name, base] of Object.entries(entry.bases)) bases.set(name, await toSource(base, `base ${name}`));
    const checked = await shapes.accept(source, bases);
    await giveWay();
    const layout = readLayout(entry.layout, checked.model);
    await giveWay();
    const stored = toEntry(source, checked, layout, version, { origin, fileHash, basesHash });
    return { stored: { ...stored, appliedAt: new Date(appliedAt) }, shape: { model: checked.model, layout } };
  } catch (error) {
    throw atLine(number, error);
  }
}
