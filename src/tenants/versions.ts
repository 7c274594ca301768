import { jsonPieces } from '../base/json-pieces.ts';
import { memoize } from '../base/memoize.ts';
import { parseJsonInSteps } from '../base/parse-json.ts';
import { finishInSlices } from '../base/steps.ts';
import { giveWay, inSlices } from '../base/time-slice.ts';
import type { CheckedModel } from '../model/check-model.ts';
import { textOfBase } from '../model/hash-sources.ts';
import { parseSourceAside, type Source } from '../model/source.ts';
import type { Layout } from '../plan/layout.ts';
import type { Provenance, VersionEntry } from '../store/catalog/entries.ts';

export interface Sources {
  readonly source: Source;
  readonly bases: ReadonlyMap<string, Source>;
}

/** A model as the admin API takes it: a JSON value, or YAML text. A value is taken as the catalog will give it back. */
export async function toSource(model: unknown, label = 'model'): Promise<Source> {
  if (typeof model === 'string') return parseSourceAside(model, label);
  await giveWay();
  let text = '';
  await inSlices(jsonPieces(model), (piece) => {
    text += piece;
  });
  return { label, value: await finishInSlices(parseJsonInSteps(text)) };
}

export const sourcesOf: (entry: VersionEntry) => Sources = memoize(({ source, version }: VersionEntry) => {
  const { model, bases } = JSON.parse(source) as { model: unknown; bases: [string, unknown][] };
  return {
    source: { label: `version ${version}`, value: model },
    bases: new Map(bases.map(([name, value]) => [name, { label: `base ${name}`, value }])),
  };
});

export function layoutOf(entry: VersionEntry): Layout {
  return JSON.parse(entry.layout) as Layout;
}

export function toEntry(
  source: Source,
  { model, bases }: CheckedModel,
  layout: Layout,
  version: number,
  provenance: Provenance,
): VersionEntry {
  const named = [...bases].map(([name, base]) => `[${JSON.stringify(name)},${textOfBase(base)}]`);
  return {
    version,
    hash: model.hash,
    source: `{"model":${JSON.stringify(source.value)},"bases":[${named.join()}]}`,
    layout: JSON.stringify(layout),
    bases: [...bases.keys()],
    appliedAt: new Date(),
    ...provenance,
  };
}
