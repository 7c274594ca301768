import { isDeepStrictEqual } from 'node:util';
import type { Document } from 'mongodb';
import type { Path } from '../../base/errors.ts';
import type { Values } from '../../fields/field.ts';
import type { Reading } from '../../fields/read-values.ts';
import type { Slot, Table } from '../../plan/layout.ts';
import type { Translation } from '../../plan/translate.ts';
import { decodeValues, encodeValues, pathsOutside } from './document.ts';

/** While a model changes, keeps an entity's documents right for the version that is not being served, too. */
export class Mirror {
  /** The other version's fields that have keys which the served one does not write. */
  readonly slots: readonly Slot[];
  readonly #from: Table;
  readonly #carry: Translation;

  constructor(from: Table, to: Table, carry: Translation) {
    this.#from = from;
    this.#carry = carry;
    const twins = new Map(from.members.map((slot) => [slot.key, [slot]]));
    this.slots = to.members.filter((slot) => pathsOutside(live([slot]), twins.get(slot.key) ?? []).length > 0);
  }

  /** Adds the other version's keys to `document`, and gives its values under that version. */
  reflect(document: Document, at: Path, reading: Reading): Values {
    const values = this.#carry(decodeValues(this.#from.members, document, true), at, reading);
    encodeValues(this.slots, values, document, true);
    return values;
  }

  /** Whether `reflect` changed anything, given a shallow copy of the document from before. */
  differs(before: Document, after: Document): boolean {
    return this.slots.length > 0 && !isDeepStrictEqual(before, after);
  }
}

function live(slots: readonly Slot[]): Slot[] {
  return slots
    .filter((slot) => !slot.removed)
    .map((slot) => ({ ...slot, members: slot.members && live(slot.members) }));
}
