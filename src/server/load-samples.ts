import { readdir, readFile } from 'node:fs/promises';
import { join, parse } from 'node:path';
import { ApiError } from '../base/errors.ts';
import { asList } from '../base/json.ts';
import { parseJson } from '../base/parse-json.ts';
import { decodeText } from '../base/text.ts';
import { leafOf } from '../fields/field.ts';
import { type Entity, referencesOf } from '../model/model.ts';
import type { Records } from '../records/records.ts';

/** Creates the records of each `<Entity>.json` in `dir`, all or none. Gives the reason if it could not. */
export async function loadSamples(records: Records, dir: string): Promise<string | undefined> {
  const names = await readdir(dir).catch(() => []);
  const { BATCH } = records.access.limits;
  let path = dir;
  try {
    const files = new Map<Entity, string>();
    for (const name of names.filter((each) => each.endsWith('.json'))) {
      path = join(dir, name);
      files.set(records.access.entity(parse(name).name), path);
    }
    await records.atomic(async (within) => {
      for (const [entity, file] of targetsFirst(files)) {
        path = file;
        const rows = [...asList(parseJson(decodeText(await readFile(file))))];
        while (rows.length) await within.createMany(entity.name, rows.splice(0, BATCH));
      }
    });
    return undefined;
  } catch (error) {
    if (error instanceof ApiError) return `${path}: ${error.message}`;
    throw error;
  }
}

function targetsFirst(files: ReadonlyMap<Entity, string>): Map<Entity, string> {
  const ordered = new Map<Entity, string>();
  const entered = new Set<Entity>();
  const visit = ([entity, file]: [Entity, string]): void => {
    if (entered.has(entity)) return;
    entered.add(entity);
    const targets = referencesOf(entity.fields).map((path) => leafOf(path).reference?.to);
    [...files].filter(([{ name }]) => targets.includes(name)).forEach(visit);
    ordered.set(entity, file);
  };
  [...files].forEach(visit);
  return ordered;
}
