import type { Draft } from '../../model/drafts/draft.ts';
import type { DraftEntity } from '../../model/drafts/draft-parts.ts';
import type { Entity, Model } from '../../model/model.ts';
import type { Layout, Slot, Table } from '../../plan/layout.ts';
import { nextLayout } from '../../plan/next-layout.ts';

/**
 * The layout of the `model` that was checked from a draft. The draft knows what is what, where names would mislead:
 * one call may swap two names, or remove a field and add another that is called the same.
 */
export function placeDraft(layout: Layout, draft: Draft, model: Model): Layout {
  const tables = layout.tables.map((table): Table => {
    const part = table.removed ? undefined : draft.entities.find(({ was }) => was?.name === table.name);
    const entity = part?.isRemoved ? undefined : model.entities.find(({ declared }) => declared === part?.declared);
    return part && entity
      ? { ...table, name: entity.name, members: slotsOf(table, part, entity) }
      : { ...table, removed: true };
  });
  const renamed = { ...layout, tables };
  return nextLayout(renamed, model, renamed);
}

function slotsOf({ members }: Table, { fields }: DraftEntity, entity: Entity): Slot[] {
  const names = new Map(entity.fields.all.map(({ declared, name }) => [declared, name]));
  const kept = new Map(fields.filter(({ isRemoved }) => !isRemoved).map(({ was, declared }) => [was?.name, declared]));
  return members.map((slot) => {
    const name = slot.removed ? undefined : names.get(kept.get(slot.name) ?? '');
    return name === undefined ? { ...slot, removed: true } : { ...slot, name };
  });
}
