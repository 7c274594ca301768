import { parse } from 'node:path';
import { quote } from '../../base/errors.ts';
import type { JsonObject } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import type { Limits } from '../../base/limits.ts';
import { parseId } from '../../fields/id.ts';
import { ID } from '../../fields/system-fields.ts';
import { entityNames, pascalCase } from '../../model/names.ts';
import { withLongNumbers } from '../cells/long-numbers.ts';
import { KeyIndex } from '../key-index.ts';
import { openFile } from '../read/open-file.ts';
import { type DataFile, inFile, type ReadOptions, type Sheet, unreadable } from '../read/sheet.ts';
import type { Scratch } from '../scratch.ts';
import { entityDefinition, singularOf } from './definitions.ts';
import { type Profile, surveySheet, type Visit } from './survey-sheet.ts';

/** A sheet that becomes an entity. */
interface Subject {
  readonly label: string;
  readonly name: string;
  readonly sheet: Sheet;
}

interface Surveyed extends Subject {
  readonly columns: Map<string, Profile>;
  /** Where its ids are in the index, if it has any. */
  readonly idScope?: string;
}

interface Inference {
  readonly options: ReadOptions & { readonly entity?: string };
  readonly limits: Limits;
  readonly keys: KeyIndex;
  onRow(): void;
}

/** A model for data files: an entity for each, or for each sheet of a workbook that has several. */
export async function inferModel(
  files: readonly DataFile[],
  scratch: Scratch,
  given: Omit<Inference, 'keys'>,
): Promise<JsonObject> {
  const inference = { ...given, keys: new KeyIndex() };
  const { options, limits } = given;
  const surveyed: Surveyed[] = [];
  for (const file of files) {
    const sheets = await inFile(file.name, () => openFile(file, options, scratch, limits));
    for (const sheet of sheets) {
      const [label, name] =
        sheets.length > 1
          ? [`${file.name} [${sheet.name}]`, singularOf(sheet.name ?? '')]
          : [file.name, options.entity ?? singularOf(parse(file.name).name)];
      surveyed.push(await inFile(label, () => survey({ label, name, sheet }, surveyed, inference)));
    }
  }
  const entities: [string, JsonObject][] = [];
  for (const each of surveyed) {
    const { references, isLinkTable } = await findReferences(each, surveyed, inference);
    entities.push([each.name, entityDefinition(each.name, each.columns, references, isLinkTable)]);
  }
  return { entities: Object.fromEntries(entities) };
}

/** Its id is the column `id`, or else `<Entity>Id` if no two rows have the same. That column is no field. */
async function survey(subject: Subject, earlier: readonly Subject[], inference: Inference): Promise<Surveyed> {
  const { name, sheet } = subject;
  const { options, limits, keys, onRow } = inference;
  if (!pascalCase(name)) throw unreadable('entity', 'its name has no letter or digit. Name the entity with --entity.');
  const plural = (entity: string): string => fold(entityNames(pascalCase(entity)).queries.list);
  const twin = earlier.find((other) => plural(other.name) === plural(name));
  if (twin) throw unreadable('entity', `${twin.label} gives the entity ${name} already. Infer it from one of them.`);

  const faults = new Map<string, string>();
  const isId = memoized((header) => fold(header) === 'id' || fold(header) === `${fold(name)}id`);
  const visit: Visit = (row, valueAt, headers) => {
    onRow();
    for (const header of headers) {
      const value = isId(header) && !faults.has(header) ? valueAt(header) : null;
      if (value === null) continue;
      const id = parseId(withLongNumbers(value, ID));
      const other = typeof id === 'string' ? keys.claim(`${name}.${header}`, id, row) : undefined;
      if (typeof id !== 'string') faults.set(header, `row ${row}: ${id.message}`);
      else if (other !== undefined) faults.set(header, `rows ${other} and ${row} have the same id, ${quote(id)}.`);
    }
  };
  const columns = await surveySheet(sheet, options, limits, visit);
  const candidates = [...columns.keys()].filter(isId);
  const id = candidates.find((header) => fold(header) === 'id') ?? candidates.find((header) => !faults.has(header));
  if (id === undefined) return { ...subject, columns };
  if (faults.has(id)) throw unreadable('unique', `${faults.get(id)} Mend it, or rename the column ${quote(id)}.`);
  columns.delete(id);
  return { ...subject, columns, idScope: `${name}.${id}` };
}

/**
 * A column whose header ends in `<Entity>Id` refers to that entity, if it holds nothing but its ids.
 * A sheet of nothing but references, and no row twice, links records: its rows are then unique.
 */
async function findReferences(
  { name, sheet, columns, idScope }: Surveyed,
  all: readonly Surveyed[],
  { options, limits, keys, onRow }: Inference,
): Promise<{ references: Map<string, string>; isLinkTable: boolean }> {
  const targets = all.filter((each) => each.idScope).sort((a, b) => b.name.length - a.name.length);
  const open = new Map(
    [...columns].flatMap(([header, { isScalar }]): [string, Surveyed][] => {
      const target = isScalar && targets.find((each) => fold(header).endsWith(`${fold(each.name)}id`));
      return target ? [[header, target]] : [];
    }),
  );
  let isLinkTable = !idScope && columns.size > 1 && columns.size <= 4;
  const visit: Visit = (row, valueAt) => {
    onRow();
    for (const [header, target] of open) {
      const id = valueAt(header) === null ? null : parseId(withLongNumbers(valueAt(header), ID));
      if (id === null) isLinkTable = false;
      else if (typeof id !== 'string' || keys.rowOf(target.idScope ?? '', id) === undefined) open.delete(header);
    }
    isLinkTable &&=
      open.size === columns.size &&
      keys.claim(name, JSON.stringify([...open.keys()].map((header) => String(valueAt(header)))), row) === undefined;
  };
  if (open.size) await surveySheet(sheet, options, limits, visit);
  const references = new Map([...open].map(([header, target]) => [header, target.name]));
  return { references, isLinkTable: isLinkTable && open.size === columns.size };
}

function memoized<T>(compute: (key: string) => T): (key: string) => T {
  const known = new Map<string, T>();
  return (key) => {
    if (!known.has(key)) known.set(key, compute(key));
    return known.get(key) as T;
  };
}
