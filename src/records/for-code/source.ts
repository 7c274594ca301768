import type { EntityRecord } from '../../fields/system-fields.ts';
import type { Relative } from '../../plan/relative-changes.ts';
import type { Access, Standing } from '../access.ts';
import type { Reads } from '../read/reads.ts';

/** The part of `Records` that code is lent. `Records` runs hooks, so to import it here would make a circle. */
export interface Source {
  readonly access: Access;
  readonly read: Reads;
  readonly isInTransaction: boolean;
  as(standing: Standing): Source;
  create(entity: string, input: unknown): Promise<EntityRecord>;
  update(entity: string, id: string, input: unknown, options: Relative & { ifVersion?: number }): Promise<EntityRecord>;
  upsert(
    entity: string,
    input: unknown,
    options: { on?: string; ifVersion?: number },
  ): Promise<{ record: EntityRecord }>;
  delete(entity: string, id: string, ifVersion?: number): Promise<EntityRecord>;
  atomic<T>(work: (records: Source) => Promise<T>): Promise<T>;
}

export type ReadSource = Pick<Source, 'access' | 'read'>;
