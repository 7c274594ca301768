import type { DocumentNode } from 'graphql';
import type { Model } from '../../model/model.ts';
import type { Slice } from './slice.ts';

// A slice takes about ten times the memory of its key.
const MOST_CHARACTERS = 1_000_000;

/** The slices that a document alone decides. It keeps no document or model alive, and starts afresh when it is full. */
export class RecentSlices {
  #slices = new WeakMap<DocumentNode, WeakMap<Model, Slice>>();
  #characters = 0;

  get(document: DocumentNode, model: Model): Slice | undefined {
    return this.#slices.get(document)?.get(model);
  }

  keep(document: DocumentNode, model: Model, slice: Slice): Slice {
    this.#characters += slice.key.length;
    if (this.#characters > MOST_CHARACTERS) [this.#slices, this.#characters] = [new WeakMap(), slice.key.length];
    this.#slices.set(document, (this.#slices.get(document) ?? new WeakMap()).set(model, slice));
    return slice;
  }
}
