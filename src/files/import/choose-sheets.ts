import { parse } from 'node:path';
import { ApiError, quote } from '../../base/errors.ts';
import { didYouMean } from '../../base/suggest.ts';
import { type FieldPath, leafOf } from '../../fields/field.ts';
import type { UniqueKey } from '../../model/capabilities.ts';
import { type Entity, referencesOf } from '../../model/model.ts';
import type { Access } from '../../records/access.ts';
import { uniqueKeyOf } from '../../records/write-planner.ts';
import { namesOf } from '../read/open-file.ts';
import { readTable } from '../read/read-rows.ts';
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
  const choice = (sheet: Sheet, entity: Entity): Choice => {
    if (!entity.grants.update) access.grant(entity, 'create');
    const key = uniqueKeyOf(entity, on);
    const label = sheets.length > 1 ? `${file} [${sheet.name}]` : file;
    return { label, sheet, entity, key };
  };
  const named = sheets.flatMap((sheet) => {
    const entity = entityKeys.get(sheet.name ?? '');
    return entity ? [{ sheet, entity }] : [];
  });
  const stem = parse(file).name;
  const entity = asked ?? entityKeys.get(stem);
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

/** Whether a row can be written without the reference at `path`, and be given it afterwards. */
export function canWait({ entity, key }: Choice, [top]: FieldPath): boolean {
  const { create, read, update } = entity.grants;
  // A rule might refuse the row without its reference, or the update that fills it in.
  if ([create, read, update].some((grant) => grant?.where !== undefined)) return false;
  const field = update?.fields.all.find(({ name }) => name === top?.name);
  if (!field || field.required || field.default !== undefined || key.fields.includes(field)) return false;
  return !field.immutable && !field.members?.paths().some((path) => leafOf(path).immutable);
}

/** Targets come before what refers to them. A cycle is broken at references that can wait. */
export function inReferenceOrder(choices: readonly Choice[], access: Access): Choice[] {
  const references = new Map(choices.map((choice) => [choice, referencesOf(access.whole(choice.entity).fields)]));
  const [left, ordered]: [Choice[], Choice[]] = [[...choices], []];
  while (left.length) {
    const names = new Set(left.map(({ entity }) => entity.name));
    const awaited = (choice: Choice): FieldPath[] =>
      (references.get(choice) ?? []).filter((path) => {
        const to = leafOf(path).reference?.to ?? '';
        return to !== choice.entity.name && names.has(to);
      });
    let next = left.findIndex((choice) => !awaited(choice).length);
    if (next < 0) next = left.findIndex((choice) => awaited(choice).every((path) => canWait(choice, path)));
    ordered.push(...left.splice(Math.max(next, 0), 1));
  }
  return ordered;
}
