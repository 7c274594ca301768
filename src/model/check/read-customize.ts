import type { Place } from '../faults.ts';
import type { Customize } from '../model.ts';
import { CUSTOMIZE_OPTIONS, readOptions } from '../options.ts';

interface Layer {
  readonly options: { readonly customize?: unknown };
  readonly place: Place;
  readonly isOwn: boolean;
}

/** What the bases let a tenant add. Each may change what the one before it said. */
export function readCustomize(layers: readonly Layer[]): Customize | undefined {
  let customize: Customize | undefined;
  for (const { options, place, isOwn } of layers) {
    if (options.customize === undefined) continue;
    const at = place.at('customize');
    if (isOwn) at.fault('only a base says how it may be customised. Move this to a base, and extend that.');
    else customize = { ...customize, ...readOptions(CUSTOMIZE_OPTIONS, options.customize, at) };
  }
  return customize;
}
