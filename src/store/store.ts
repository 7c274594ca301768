import type { UseMemory } from '../base/memory.ts';
import type { Model } from '../model/model.ts';
import type { Layout } from '../plan/layout.ts';
import type { Channel } from './connection/channel.ts';
import { Reader } from './query/reader.ts';
import { Drafter, type WritePhase } from './write/drafter.ts';
import type { Locks } from './write/locks.ts';
import { ChannelWriter, type Writer } from './write/writer.ts';

export interface ReadStore {
  /** For what is made beside the records that are read. In a transaction it never waits, and may throw. */
  readonly useMemory: UseMemory;
  /** Reads under any version of the model. */
  readerFor(layout: Layout, model?: Model): Reader;
}

/** One tenant's records, for one request or one transaction. */
export interface Store extends ReadStore {
  readonly reader: Reader;
  readonly drafter: Drafter;
  readonly writer: Writer;
}

export interface Transaction extends Store {
  readonly locks: Locks;
}

export function readStoreOn(channel: Channel): ReadStore {
  return {
    readerFor: (layout, model) => new Reader(layout, channel, model),
    useMemory: (bytes) => channel.useMemory(bytes),
  };
}

export function storeOn(
  phase: WritePhase,
  channel: Channel,
  writer: Writer = new ChannelWriter(phase, channel),
): Store {
  const { readerFor, useMemory } = readStoreOn(channel);
  return { reader: readerFor(phase.layout), drafter: new Drafter(phase, channel), writer, readerFor, useMemory };
}
