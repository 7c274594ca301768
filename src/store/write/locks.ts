export const LANES = 16;

/** No collection's key begins with an underscore. */
export const GATES: readonly string[] = Array.from({ length: LANES }, (_, lane) => `_gate ${lane}`);

/**
 * Two transactions conflict only when both write one document, so one that merely reads a record would commit beside
 * another that changes it. Lock documents make such transactions meet, and so run one after the other.
 *
 * References: each collection has a lock for each lane. A write that refers to the collection changes one of them, and
 * a delete from it changes them all.
 *
 * Everything else: a history under snapshot isolation has no serial order only if one transaction relies on what it
 * read and left unchanged, and a second that does so too has written there. So only such transactions take a further
 * lock, one for each collection that they rely on or write.
 *
 * Gates: where a storage has them, every write takes that of its lane, which refuses an epoch that has been fenced.
 */
export class Locks {
  readonly #lane: number;
  readonly #gate: readonly string[];
  readonly #write: (names: readonly string[]) => Promise<void>;
  readonly #held = new Set<string>();
  readonly #touched = new Set<string>();
  #isRelying = false;

  /** `write` must write the lock documents of these names before the transaction commits. */
  constructor(lane: number, hasGates: boolean, write: (names: readonly string[]) => Promise<void>) {
    this.#lane = lane;
    this.#gate = hasGates ? GATES.slice(lane, lane + 1) : [];
    this.#write = write;
  }

  /** No record of these collections is deleted by another transaction that overlaps this one. */
  share(collections: Iterable<string>): Promise<void> {
    return this.#take([...collections].map((collection) => `${collection} ${this.#lane}`));
  }

  /** No reference to this collection is made by another transaction that overlaps this one. */
  own(collection: string): Promise<void> {
    return this.#take(Array.from({ length: LANES }, (_, lane) => `${collection} ${lane}`));
  }

  /** The transaction's result depends on records of these collections that it does not change, or on their absence. */
  relyOn(collections: Iterable<string>): Promise<void> | undefined {
    this.#isRelying = true;
    return this.willWrite(collections);
  }

  /** Every write of records is announced here. It costs nothing until the transaction relies on a read. */
  willWrite(collections: Iterable<string>): Promise<void> | undefined {
    for (const collection of collections) this.#touched.add(collection);
    return this.#isRelying ? this.#take([...this.#touched].map((collection) => `${collection} serial`)) : undefined;
  }

  /** Each batch of a move's copy takes this, and so does a long write that it would otherwise defeat again and again. */
  holdCopy(): Promise<void> {
    return this.#take(['_copy']);
  }

  /** Any other lock takes the gate with it, in one command. */
  passGate(): Promise<void> {
    return this.#take([]);
  }

  async #take(names: readonly string[]): Promise<void> {
    const wanted = [...new Set([...this.#gate, ...names])].filter((name) => !this.#held.has(name));
    if (!wanted.length) return;
    for (const name of wanted) this.#held.add(name);
    await this.#write(wanted);
  }
}
