import type { DocumentNode } from 'graphql';
import type { Slice } from './slice.ts';

// A slice takes about ten times the memory of its key.
const MOST_CHARACTERS = 1_000_000;

/** The slices that a document alone decides. It keeps no document or model alive, and starts afresh when it is full. */
export class RecentSlices {
  #slices = new WeakMap<DocumentNode, WeakMap<object, Slice>>();
  #characters = 0;

  /** `model` is the caller's, or another object that stands for all that the caller has. */
  get(document: DocumentNode, model: object): Slice | undefined {
    return this.#slices.get(document)?.get(model);
  }

  keep(document: DocumentNode, model: object, slice: Slice): Slice {
    this.#characters += slice.key.length;
    if (this.#characters > MOST_CHARACTERS) [this.#slices, this.#characters] = [new WeakMap(), slice.key.length];
    this.#slices.set(document, (this.#slices.get(document) ?? new WeakMap()).set(model, slice));
    return slice;
  }
}
