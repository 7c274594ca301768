import { hash as digest } from 'node:crypto';
import { jsonPieces } from '../base/json-pieces.ts';
import { memoize } from '../base/memoize.ts';
import { parseJsonInSteps } from '../base/parse-json.ts';
import { finishInSlices } from '../base/steps.ts';
import { giveWay, inSlices } from '../base/time-slice.ts';
import { WeakValues } from '../base/weak-values.ts';
import type { CheckedModel } from '../model/check/check-model.ts';
import { textOfBase } from '../model/hash-sources.ts';
import { parseSourceAside, type Source } from '../model/source.ts';
import type { Layout } from '../plan/layout.ts';
import type { Provenance, VersionEntry } from '../store/catalog/entries.ts';

const BASES = ',"bases":';

/** They are most of each version's source, and the same for many tenants. */
const storedBases = new WeakValues<Sources['bases']>();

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

export const sourcesOf: (entry: VersionEntry) => Sources = memoize(parseSources);

function parseSources({ source, version }: VersionEntry): Sources {
  // The key may also occur inside a base, but only the true one begins a JSON text that ends where this does.
  for (let at = source.lastIndexOf(BASES); at > 0; at = source.lastIndexOf(BASES, at - 1)) {
    const bases = parseBases(source.slice(at + BASES.length, -1));
    if (bases)
      return { source: { label: `version ${version}`, value: JSON.parse(`${source.slice(0, at)}}`).model }, bases };
  }
  throw new Error('A stored version has no list of bases.');
}

function parseBases(text: string): Sources['bases'] | undefined {
  try {
    return storedBases.getOrMake(digest('sha256', text, 'base64url'), () => {
      const named = JSON.parse(text) as [string, unknown][];
      return new Map(named.map(([name, value]) => [name, { label: `base ${name}`, value }]));
    });
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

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
    source: `{"model":${JSON.stringify(source.value)}${BASES}[${named.join()}]}`,
    layout: JSON.stringify(layout),
    bases: [...bases.keys()],
    appliedAt: new Date(),
    ...provenance,
  };
}
