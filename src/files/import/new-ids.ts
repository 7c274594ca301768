import { hash, randomBytes } from 'node:crypto';
import { badInput } from '../../base/errors.ts';

const DIGEST_LENGTH = 8;

/**
 * The ids of rows that bring none: UUIDs of version 7 that share a time and a random part, and end in the row's number.
 * With the same `token`, a second run gives each row the id that it had, and so finds what the first one wrote.
 */
export class NewIds {
  readonly token: string;
  readonly #prefix: string;

  /** `source` stands for the rows and their order, since with others the same ids would overwrite the wrong records. */
  constructor(source: string, token?: string) {
    const ending = hash('sha256', source).slice(0, DIGEST_LENGTH);
    if (token !== undefined && !new RegExp(`^[\\da-f]{22}${ending}$`).test(token)) {
      throw badInput(
        [],
        'resume',
        '--resume is for the very files and sheets that were interrupted, in the same order.',
      );
    }
    this.token = token ?? Date.now().toString(16).padStart(12, '0') + randomBytes(5).toString('hex') + ending;
    this.#prefix = this.token.replace(/^(.{8})(.{4})(.{3})(.{3})(.{4}).*/, '$1-$2-7$3-8$4-$5');
  }

  of(row: number): string {
    return this.#prefix + row.toString(16).padStart(8, '0');
  }
}
