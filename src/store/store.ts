import type { UseMemory } from '../base/memory.ts';
import type { Model } from '../model/model.ts';
import type { Layout } from '../plan/layout.ts';
import type { Channel } from './connection/channel.ts';
import { Reader } from './query/reader.ts';
import { Drafter, type WritePhase } from './write/drafter.ts';
import type { Locks } from './write/locks.ts';
import { ChannelWriter, type Writer } from './write/writer.ts';

/** One tenant's records, for one request or one transaction. */
export interface Store {
  readonly reader: Reader;
  readonly drafter: Drafter;
  readonly writer: Writer;
  /** For what is made beside the records that are read. In a transaction it never waits, and may throw. */
  readonly useMemory: UseMemory;
  /** Reads under another version of the model. */
  readerFor(layout: Layout, model?: Model): Reader;
}

export interface Transaction extends Store {
  readonly locks: Locks;
}

export function storeOn(phase: WritePhase, channel: Channel): Store {
  return {
    reader: new Reader(phase.layout, channel),
    drafter: new Drafter(phase, channel),
    writer: new ChannelWriter(phase, channel),
    readerFor: (layout, model) => new Reader(layout, channel, model),
    useMemory: (bytes) => channel.useMemory(bytes),
  };
}
