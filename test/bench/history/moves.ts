import { setTimeout as sleep } from 'node:timers/promises';
import { query } from '../harness.ts';

const STATUS = 'query ($tenant: ID!) { tenant(id: $tenant) { storage migration { done } } }';
const MOVE = 'mutation ($tenant: ID!, $to: Storage!) { moveTenant(tenant: $tenant, to: $to) { id } }';
const LONGEST_PAUSE_MS = 1_000;

/** Moves a tenant to and fro until `signal` aborts and the last move has ended, whoever ended it. Gives their number. */
export async function keepMoving({ replicas }, tenant, random, signal) {
  let [moves, last] = [0, 'DEDICATED'];
  for (; ; await sleep(random() * LONGEST_PAUSE_MS)) {
    const admin = `${replicas[Math.floor(random() * replicas.length)].url}/admin/graphql`;
    const status = (await query(admin, STATUS, { tenant }).catch(() => undefined))?.tenant;
    if (!status || status.migration) continue;
    if (status.storage !== last) moves++;
    last = status.storage;
    if (signal.aborted) return moves;
    // A fault may cut the answer off, and the move then goes on without it.
    await query(admin, MOVE, { tenant, to: last === 'POOLED' ? 'DEDICATED' : 'POOLED' }).catch(() => {});
  }
}
