import type { Db } from 'mongodb';
import type { Majority } from '../connection/majority.ts';

/**
 * Whether MongoDB takes `bulkWrite`, one command for several collections. Its version does not say, since 8.0 refuses
 * that while it is set to act as 7.0. So each new primary is asked. A sharded cluster shows none, and is not asked.
 */
export class BulkWriteSupport {
  readonly #majority: Majority;
  #askedInTerm = 0;
  #agreedInTerm: number | undefined;

  constructor(majority: Majority) {
    this.#majority = majority;
  }

  /** False until the answer has come. */
  isKnown(db: Db): boolean {
    const { term } = this.#majority;
    if (term !== this.#askedInTerm) this.#ask(db, term).catch(() => {});
    return term === this.#agreedInTerm;
  }

  async #ask({ client, databaseName }: Db, term: number): Promise<void> {
    this.#askedInTerm = term;
    const nothing = { ops: [{ delete: 0, filter: {} }], nsInfo: [{ ns: `${databaseName}._nothing` }] };
    await client.db('admin').command({ bulkWrite: 1, ...nothing });
    this.#agreedInTerm = term;
  }
}
