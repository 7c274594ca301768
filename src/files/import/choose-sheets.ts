import { parse } from 'node:path';
import { ApiError, quote } from '../../base/errors.ts';
import { didYouMean } from '../../base/suggest.ts';
import type { UniqueKey } from '../../model/capabilities.ts';
import type { Entity } from '../../model/model.ts';
import type { Access } from '../../records/access.ts';
import { uniqueKeyOf } from '../../records/write/write-planner.ts';
import { singularOf } from '../infer/definitions.ts';
import { namesOf } from '../read/open-file.ts';
import { readTable } from '../read/read-table.ts';
import { type Sheet, unreadable } from '../read/sheet.ts';
import { isKnownIn } from './columns.ts';

/** A sheet to import, and where to. */
export interface Choice {
  readonly label: string;
  readonly sheet: Sheet;
  readonly entity: Entity;
  /** By which a row finds its record. */
  readonly key: UniqueKey;
}

/** The entity is the one that was asked for, or else the one that the file's name gives, or else each sheet's. */
export async function chooseSheets(
  file: string,
  sheets: readonly Sheet[],
  access: Access,
  { entity: asked, on }: { entity?: Entity; on?: string },
): Promise<Choice[]> {
  const { entityKeys } = access.model;
  // An entity with an `apiName` has that name's plural, yet `infer` made it from a file with its own.
  const entityFor = (name = ''): Entity | undefined => entityKeys.get(name) ?? entityKeys.get(singularOf(name));
  const choice = (sheet: Sheet, entity: Entity): Choice => {
    if (!entity.grants.update) access.grant(entity, 'create');
    const key = uniqueKeyOf(entity, on);
    const label = sheets.length > 1 ? `${file} [${sheet.name}]` : file;
    return { label, sheet, entity, key };
  };
  const named = sheets.flatMap((sheet) => {
    const entity = entityFor(sheet.name);
    return entity ? [{ sheet, entity }] : [];
  });
  const stem = parse(file).name;
  const entity = asked ?? entityFor(stem);
  const [only, second] = sheets;
  if (entity && only && !second) return [choice(only, entity)];
  const chosen = !asked && named.length === sheets.length ? named : named.filter((each) => each.entity === entity);
  if (chosen.length) return chosen.map((each) => choice(each.sheet, each.entity));
  const [fitting, rival] = entity ? await withHeadersOf(entity, sheets) : [];
  if (entity && fitting && !rival) return [choice(fitting, entity)];
  if (second) throw unreadable('sheet', `it has several sheets. Choose one with --sheet: ${namesOf(sheets)}.`);
  const hint = didYouMean(stem, entityKeys.names);
  throw new ApiError('NOT_FOUND', `there is no entity ${quote(stem)}.${hint} Name the entity with --entity.`);
}

async function withHeadersOf(entity: Entity, sheets: readonly Sheet[]): Promise<Sheet[]> {
  const isKnown = (header: string): boolean => isKnownIn(entity, header);
  const fitting: Sheet[] = [];
  for (const sheet of sheets) {
    const content = await sheet.read(isKnown);
    if (content.kind === 'cells' && (await readTable(content.rows, isKnown)).headers.some(isKnown)) fitting.push(sheet);
  }
  return fitting;
}
