import { counters } from './counters.ts';
import { creates } from './creates.ts';
import { flags } from './flags.ts';
import { increments } from './increments.ts';
import { nested } from './nested.ts';
import { ownWrites } from './own-writes.ts';
import { pairs } from './pairs.ts';
import { phantoms } from './phantoms.ts';
import { references } from './references.ts';
import { transfers } from './transfers.ts';
import { unique } from './unique.ts';
import { updates } from './updates.ts';

/**
 * A workload has:
 * - `name` and `model`, which make its tenant, and perhaps `setUp(client)` to fill it;
 * - `clients()`, a function for each client, which is called again and again. A write hangs while MongoDB has no
 *   majority, so reading at that time takes a client that only reads;
 * - `readFinal(client)`, the state once every fault is healed and every client has stopped;
 * - `check(history, final)`, a pure function that lists the anomalies.
 */
export const WORKLOADS = [
  creates,
  updates,
  counters,
  ownWrites,
  unique,
  references,
  transfers,
  pairs,
  flags,
  phantoms,
  increments,
  nested,
];
