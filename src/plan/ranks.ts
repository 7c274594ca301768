import type { Choice } from '../fields/field-type.ts';
import type { Ranks } from './layout.ts';

export function firstRanks(choices: readonly Choice[]): Ranks {
  return choices.map(({ value }, index) => [value, index + 1]);
}

/**
 * Ranks under which every value of `old` keeps its own, so that no record need be written. Undefined if the values have
 * changed places, or no double is left between two of them.
 */
export function extendedRanks(old: Ranks, choices: readonly Choice[]): Ranks | undefined {
  const known = new Map(old);
  // A value that leaves is still asked for by replicas on the old version, so no new one may take its rank.
  const rankAfter = new Map(old.map(([, rank], index) => [old[index - 1]?.[1], rank]));
  const ranks: [string, number][] = [];
  let added: string[] = [];
  const placeAdded = (): void => {
    const below = ranks.at(-1)?.[1];
    const above = rankAfter.get(below);
    const start = below ?? (above ?? 0) - added.length - 1;
    const gap = above === undefined ? 1 : (above - start) / (added.length + 1);
    for (const [index, value] of added.entries()) ranks.push([value, start + gap * (index + 1)]);
    added = [];
  };
  for (const { value } of choices) {
    const rank = known.get(value);
    if (rank === undefined) added.push(value);
    else {
      placeAdded();
      ranks.push([value, rank]);
    }
  }
  placeAdded();
  const taken = new Set(known.values());
  const isSound = ([value, rank]: Ranks[number], index: number): boolean =>
    rank > (ranks[index - 1]?.[1] ?? Number.NEGATIVE_INFINITY) && (known.has(value) || !taken.has(rank));
  return ranks.every(isSound) ? ranks : undefined;
}
