import type { Collection, Db, IndexDescription } from 'mongodb';
import type { Commands } from './commands.ts';

const LIFETIME_S = 24 * 60 * 60;

/** The working notes of plans. */
export class Scratch {
  readonly #commands: Commands;
  readonly #notes: Collection;

  constructor(db: Db, commands: Commands) {
    this.#commands = commands;
    this.#notes = db.collection('scratch');
  }

  async prepare(): Promise<void> {
    const indexes: IndexDescription[] = [{ key: { run: 1 } }, { key: { at: 1 }, expireAfterSeconds: LIFETIME_S }];
    await this.#notes.createIndexes(indexes, { commitQuorum: 'majority' });
  }

  /** Notes which record has which value, for `repeats`. MongoDB holds them, so any number fits. */
  async note(run: string, values: readonly { rule: number; value: string; id: string }[]): Promise<void> {
    const at = new Date();
    if (values.length)
      await this.#commands.bulk(this.#notes.insertMany(values.map((value) => ({ run, at, ...value }))));
  }

  /** For each rule, the records that share a noted value with another. Forgets the run. */
  async repeats(run: string, samples: number): Promise<{ rule: number; count: number; sampleIds: string[] }[]> {
    const stages = [
      { $match: { run } },
      {
        $group: {
          _id: { rule: '$rule', value: '$value' },
          count: { $sum: 1 },
          ids: { $firstN: { input: '$id', n: samples } },
        },
      },
      { $match: { count: { $gt: 1 } } },
      { $group: { _id: '$_id.rule', count: { $sum: '$count' }, ids: { $firstN: { input: '$ids', n: samples } } } },
    ];
    const found = await this.#commands.scan(() => this.#notes.aggregate(stages, { allowDiskUse: true }).toArray());
    await this.#commands.bulk(this.#notes.deleteMany({ run }));
    return found.map(({ _id, count, ids }) => ({
      rule: _id,
      count: Number(count),
      sampleIds: ids.flat().slice(0, samples),
    }));
  }
}
