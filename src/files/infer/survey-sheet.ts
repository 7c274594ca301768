import { quote } from '../../base/errors.ts';
import { PRODUCT_KEYS } from '../../base/keys.ts';
import type { Limits } from '../../base/limits.ts';
import { finish } from '../../base/steps.ts';
import { Misfit } from '../../fields/field-type.ts';
import { unguard } from '../cells/formula-guard.ts';
import { Survey } from '../cells/survey.ts';
import { parseRecord } from '../read/read-json.ts';
import { isTotalsRow, readTable } from '../read/read-table.ts';
import { type ReadOptions, type Row, type Rows, type Sheet, textOf, unreadable } from '../read/sheet.ts';
import { ColumnProfile } from './column-profile.ts';
import { ValueProfile } from './value-profile.ts';

export type Profile = ColumnProfile | ValueProfile;

/** Is shown each row, whose values it gets by their headers. Null is no value. */
export type Visit = (row: number, valueAt: (header: string) => unknown, headers: Iterable<string>) => void;

/** Reads a sheet through, and gives what each of its columns holds. */
export async function surveySheet(
  sheet: Sheet,
  options: ReadOptions,
  limits: Limits,
  visit: Visit,
): Promise<Map<string, Profile>> {
  const content = await sheet.read(() => false);
  if (content.kind === 'json') return surveyJson(content.rows, limits, visit);
  const { headers, rows } = await readTable(content.rows, () => false);
  const repeated = headers.find((header, index) => header && headers.indexOf(header) < index);
  if (repeated) throw unreadable('duplicate', `two columns are headed ${quote(repeated)}. Rename one.`);
  const columns = headers.flatMap((header, index) =>
    header && !PRODUCT_KEYS.has(header) ? [{ header, index, profile: new ColumnProfile(index, header) }] : [],
  );
  const positions = new Map(columns.map(({ header, index }) => [header, index]));
  const take = ({ number, content }: Row): void => {
    for (const { index, profile } of columns) profile.add(content[index] ?? '', number);
    visit(number, (header) => unguard(textOf(content[positions.get(header) ?? -1])) || null, positions.keys());
  };
  let last: Row | undefined;
  for await (const piece of rows) {
    for (const row of piece) {
      if (last) take(last);
      last = row;
    }
  }
  if (last && !isTotalsRow(last.content)) take(last);
  const surveys = columns.flatMap(({ profile }) => profile.survey ?? []);
  Survey.settle(surveys, options, content.separator);
  return new Map(columns.map(({ header, profile }) => [header, profile]));
}

async function surveyJson(rows: Rows<string>, limits: Limits, visit: Visit): Promise<Map<string, Profile>> {
  const profiles = new Map<string, ValueProfile>();
  for await (const piece of rows) {
    for (const { number, content } of piece) {
      const record = finish(parseRecord(content, limits));
      if (record instanceof Misfit) throw unreadable(record.rule, `row ${number}: ${record.message}`);
      for (const [key, value] of Object.entries(record)) {
        if (PRODUCT_KEYS.has(key)) continue;
        const profile = profiles.get(key) ?? new ValueProfile();
        profiles.set(key, profile);
        profile.add(value);
      }
      if (profiles.size > limits.FIELDS + 1) throw unreadable('columns', `it has more than ${limits.FIELDS} keys.`);
      visit(number, (key) => (Object.hasOwn(record, key) ? record[key] : null), profiles.keys());
    }
  }
  return profiles;
}
