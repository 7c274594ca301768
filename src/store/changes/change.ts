import type { Document } from 'mongodb';
import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Table } from '../../plan/layout.ts';
import { decodeRecord } from '../documents/document.ts';
import { ID } from '../pool/pool.ts';
import type { Position } from './position.ts';

export type ChangeKind = 'CREATED' | 'UPDATED' | 'DELETED';

export interface Namespace {
  readonly db: string;
  readonly coll: string;
  /** Its number, for a tenant in the pool. `coll` is then the tenant's name for a part of the pool. */
  readonly tenant?: number;
}

export interface Images<T> {
  readonly before?: T;
  readonly after?: T;
}

/** Tells the tenants of one deployment apart. No tenant's database has a name of digits alone. */
export function ownerOf({ db, tenant }: Namespace): string {
  return String(tenant ?? db);
}

export function nameOf(namespace: Namespace): string {
  return `${ownerOf(namespace)}.${namespace.coll}`;
}

/** How many bytes of changes may wait for one follower. Those who follow one collection share the changes themselves. */
export const BACKLOG_BYTES = 4 * 1024 * 1024;

/** One committed write to one record. */
export class Change {
  readonly position: Position;
  readonly namespace: Namespace;
  readonly kind: ChangeKind;
  /** What it takes to hold, with both images. */
  readonly bytes: number;
  /** Absent if they were too large to travel with it, until someone has asked for them. */
  images: Images<Document> | Promise<Images<Document>> | undefined;
  #decoded: { readonly table: Table; readonly records: Images<EntityRecord> } | undefined;

  constructor({ _id, ns, operationType, bytes, images }: Document) {
    this.position = _id._data;
    this.namespace = ns;
    // In the pool, `_id` holds the tenant and the collection too.
    if (ns.tenant !== undefined)
      for (const image of Object.values<Document | null>(images ?? {})) if (image) image._id = image[ID];
    this.kind = operationType === 'insert' ? 'CREATED' : operationType === 'delete' ? 'DELETED' : 'UPDATED';
    this.bytes = Number(bytes);
    this.images = images;
  }

  /** Undefined when MongoDB has let go of an image. */
  decode(table: Table, { before, after }: Images<Document>): Images<EntityRecord> | undefined {
    if ((!before && this.kind !== 'CREATED') || (!after && this.kind !== 'DELETED')) return undefined;
    if (this.#decoded?.table !== table) {
      const [was, is] = [before, after].map((image) => (image ? decodeRecord(table, image) : undefined));
      this.#decoded = { table, records: { before: was, after: is } };
    }
    return this.#decoded.records;
  }
}
