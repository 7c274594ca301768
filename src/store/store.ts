import type { Layout } from '../plan/layout.ts';
import type { Channel } from './connection/channel.ts';
import { Reader } from './query/reader.ts';
import type { Locks } from './write/locks.ts';
import { type WritePhase, Writer } from './write/writer.ts';

/** One tenant's records, for one request or one transaction. */
export interface Store {
  readonly reader: Reader;
  readonly writer: Writer;
  /** Reads under another version of the model. */
  readerFor(layout: Layout): Reader;
}

export interface Transaction extends Store {
  readonly locks: Locks;
}

export function storeOn(phase: WritePhase, channel: Channel): Store {
  return {
    reader: new Reader(phase.layout, channel),
    writer: new Writer(phase, channel),
    readerFor: (layout) => new Reader(layout, channel),
  };
}
