import { unavailable } from '../connection/failures.ts';
import type { WritePhase } from './drafter.ts';
import type { Writer } from './writer.ts';

/** The writer of a request that has no transaction. `transact` runs a write in one, for a storage that has gates. */
export function loneWriter(
  phase: WritePhase,
  direct: Writer,
  transact: (write: (writer: Writer) => Promise<void>) => Promise<void>,
): Writer {
  if (phase.storage.hasGates) {
    return {
      save: (entity, drafts) => transact((writer) => writer.save(entity, drafts)),
      patch: async () => undefined,
      delete: (entity, ids) => transact((writer) => writer.delete(entity, ids)),
    };
  }
  // It may have been made in time to be copied, or in a place that is no longer the tenant's.
  const confirm = async <T>(result: T): Promise<T> => {
    if (await phase.hasMoved?.()) throw unavailable();
    return result;
  };
  return {
    save: (entity, drafts) => direct.save(entity, drafts).then(confirm),
    patch: (entity, draft, ifVersion) => direct.patch(entity, draft, ifVersion).then((made) => made && confirm(made)),
    delete: (entity, ids) => direct.delete(entity, ids).then(confirm),
  };
}
