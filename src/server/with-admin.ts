import type { Reservation, UseMemory } from '../base/memory.ts';
import { CatalogReads } from '../graphql/admin/catalog-reads.ts';
import type { Admin, AdminCaller } from '../graphql/admin/context.ts';
import type { Claims } from '../model/claims.ts';
import { reviewFor } from './review-changes.ts';
import type { Services } from './services.ts';

const LONGEST_CHECK_MS = 5_000;

interface AdminCall {
  readonly caller: AdminCaller;
  readonly claims: Claims;
  readonly memory: Reservation;
  readonly signal: AbortSignal;
}

/** Runs one operation of the admin API, for a caller who has been let in. */
export async function withAdmin<T>(
  services: Services,
  { caller, claims, memory, signal }: AdminCall,
  work: (admin: Admin) => Promise<T>,
): Promise<T> {
  const { settings, tenants, changes, edits, keys } = services;
  // A model is soon checked, but its change may then take hours, and reserves its own memory for each step.
  const timer = setInterval(() => memory.give(memory.used), LONGEST_CHECK_MS);
  const useMemory: UseMemory = (bytes) => memory.take(bytes);
  const reads = new CatalogReads(settings.limits, useMemory, signal);
  const admin = { tenants, changes, edits, keys, reads, useMemory, ...caller };
  try {
    return await changes.underReview(reviewFor(services, caller, claims), () => work(admin));
  } finally {
    clearInterval(timer);
  }
}
