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

  read(owner: Owner, text: string): ChangeCursor {
    const bytes = Buffer.from(text, 'base64url');
    const [seal, body] = [bytes.subarray(0, SEAL_BYTES), bytes.subarray(SEAL_BYTES)];
    if (!body.length || !timingSafeEqual(seal, this.#seal(owner, body))) {
      throw cannotResume('cursor', "this is not the cursor of one of this tenant's changes.");
    }
    const view = body.toString('hex', VERSION_BYTES, VERSION_BYTES + VIEW_BYTES);
    const position = body.toString('hex', VERSION_BYTES + VIEW_BYTES).toUpperCase();
    return { version: body.readUInt32BE(), view, position };
  }

  #seal({ id, since }: Owner, body: Buffer): Buffer {
    return createHmac('sha256', this.#secret).update(`${id} ${since} `).update(body).digest().subarray(0, SEAL_BYTES);
  }
}
