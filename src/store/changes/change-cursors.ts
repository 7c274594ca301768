import { createHmac, createSecretKey, type KeyObject, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Db } from 'mongodb';
import { cannotResume, type Position } from './position.ts';

const SEAL_BYTES = 12;
const VERSION_BYTES = 4;
export const VIEW_BYTES = 6;

export interface ChangeCursor {
  readonly position: Position;
  /** No change after `position` was written under an earlier version of the model. */
  readonly version: number;
  /** Stands for the rules under which its holder read, in `VIEW_BYTES` of hexadecimal text. */
  readonly view: string;
}

/** One life of a tenant. */
interface Owner {
  readonly id: string;
  readonly since: number;
  readonly moves?: number;
}

/**
 * Cursors are sealed. One that a caller could make up would replay records as they were before the caller was let in,
 * or those of a deleted tenant of the same name.
 */
export class ChangeCursors {
  readonly #secret: KeyObject;

  private constructor(secret: string) {
    this.#secret = createSecretKey(secret, 'base64url');
  }

  /** The first replica to start makes the secret that all share. */
  static async load(catalog: Db): Promise<ChangeCursors> {
    const secret = randomBytes(32).toString('base64url');
    const stored = await catalog
      .collection<{ _id: string; secret: string }>('meta')
      .findOneAndUpdate({ _id: 'cursors' }, { $setOnInsert: { secret } }, { upsert: true });
    return new ChangeCursors(stored?.secret ?? secret);
  }

  write(owner: Owner, { position, version, view }: ChangeCursor): string {
    const body = Buffer.from(version.toString(16).padStart(VERSION_BYTES * 2, '0') + view + position, 'hex');
    return Buffer.concat([this.#seal(owner, body), body]).toString('base64url');
  }

  /** `moves` is the tenant's when the cursor was made. Another replica may know of one more than this one does. */
  read(owner: Owner, text: string): ChangeCursor & { readonly moves: number } {
    const bytes = Buffer.from(text, 'base64url');
    const [seal, body] = [bytes.subarray(0, SEAL_BYTES), bytes.subarray(SEAL_BYTES)];
    let moves = body.length ? (owner.moves ?? 0) + 1 : -1;
    while (moves >= 0 && !timingSafeEqual(seal, this.#seal({ ...owner, moves }, body))) moves--;
    if (moves < 0) {
      throw cannotResume('cursor', "this is not the cursor of one of this tenant's changes.");
    }
    const view = body.toString('hex', VERSION_BYTES, VERSION_BYTES + VIEW_BYTES);
    const position = body.toString('hex', VERSION_BYTES + VIEW_BYTES).toUpperCase();
    return { version: body.readUInt32BE(), view, position, moves };
  }

  #seal({ id, since, moves }: Owner, body: Buffer): Buffer {
    const life = moves ? `${id} ${since}.${moves} ` : `${id} ${since} `;
    return createHmac('sha256', this.#secret).update(life).update(body).digest().subarray(0, SEAL_BYTES);
  }
}
