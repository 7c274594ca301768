import { createHash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { jsonPieces } from '../../base/json-pieces.ts';
import { giveWay } from '../../base/time-slice.ts';
import type { Entry } from '../../tenants/backups/entries.ts';
import type { DataFile } from '../read/sheet.ts';
import { BACKUP_FORMAT, type Ending, type Header } from './frame.ts';

const FLUSH_CHARACTERS = 128 * 1024;

/** Writes a backup into an empty file. */
export class BackupWriter {
  readonly #handle: FileHandle;
  readonly #tenant: string;
  readonly #hash = createHash('sha256');
  readonly #counts: Ending['counts'] = {};
  #pending: string;
  #size = 0;

  constructor(handle: FileHandle, tenant: string) {
    this.#handle = handle;
    this.#tenant = tenant;
    const header: Header = { kind: 'tenantql-backup', format: BACKUP_FORMAT };
    this.#pending = `${JSON.stringify({ ...header, tenant, takenAt: new Date() })}\n`;
  }

  async write(entries: Iterable<Entry>): Promise<void> {
    for (const entry of entries) {
      this.#counts[entry.kind] = (this.#counts[entry.kind] ?? 0) + 1;
      for (const piece of jsonPieces(entry)) {
        this.#pending += piece;
        const pause = this.#pending.length < FLUSH_CHARACTERS ? giveWay() : this.#flush();
        if (pause) await pause;
      }
      this.#pending += '\n';
    }
  }

  /** Until this has run, no reader takes the file for a whole one. */
  async end(): Promise<DataFile> {
    await this.#flush();
    const ending: Ending = { kind: 'end', counts: this.#counts, sha256: this.#hash.copy().digest('hex') };
    this.#pending = `${JSON.stringify(ending)}\n`;
    await this.#flush();
    return { name: `${this.#tenant}.jsonl`, handle: this.#handle, start: 0, size: this.#size };
  }

  #flush(): Promise<void> {
    const bytes = Buffer.from(this.#pending);
    this.#pending = '';
    this.#size += bytes.length;
    this.#hash.update(bytes);
    return this.#handle.appendFile(bytes);
  }
}
