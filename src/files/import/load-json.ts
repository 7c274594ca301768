import { quote } from '../../base/errors.ts';
import type { Limits } from '../../base/limits.ts';
import { finishInSlices, type Steps } from '../../base/steps.ts';
import type { Field } from '../../fields/field.ts';
import { Misfit } from '../../fields/field-type.ts';
import { ID } from '../../fields/system-fields.ts';
import { asInput } from '../../plan/as-input.ts';
import { inputFieldsOf } from '../../plan/plan-write.ts';
import { withLongNumbers } from '../cells/long-numbers.ts';
import { inTurns } from '../read/in-turns.ts';
import { parseRecord } from '../read/read-json.ts';
import { type Row, type Rows, unreadable } from '../read/sheet.ts';
import { fieldAt } from './columns.ts';
import type { Intake, Reading, RowFormat } from './intake.ts';

const MOST_KEYS = 2_000;

/** Takes in records in JSON. Their values have types already, so they are read as a REST body is. */
export async function loadJson(rows: Rows<string>, intake: Intake, limits: Limits): Promise<RowFormat> {
  const { entity } = intake;
  const fields = inputFieldsOf(entity);
  const fieldOf = new Map<string, Field | undefined>();
  const learn = (key: string, row: number): void => {
    if (fieldOf.size >= MOST_KEYS)
      throw unreadable('unknown', `its records have more than ${MOST_KEYS} different keys.`);
    const path = fieldAt(entity, key);
    fieldOf.set(key, path?.length === 1 ? path[0] : undefined);
    if (!path || path.length > 1) intake.refuseUnknown({ row, header: key });
  };
  const idIn = (record: Record<string, unknown> | Misfit, row: number): unknown => {
    let id: unknown;
    const members = record instanceof Misfit ? {} : record;
    for (const key of Object.keys(members)) {
      if (!fieldOf.has(key)) learn(key, row);
      if (fieldOf.get(key) === ID) id = withLongNumbers(members[key], ID);
    }
    return id;
  };
  // In a function of its own, since a loop keeps its last values while it waits.
  const take = async (piece: readonly Row<string>[]): Promise<void> => {
    for (const { number, content } of piece) {
      const id = idIn(await finishInSlices(parseRecord(content, limits)), number);
      if (intake.add(number, content, id)) await intake.flush();
    }
  };
  for await (const piece of inTurns(rows)) await take(piece);

  function* read(text: string): Steps<Reading> {
    const record = yield* parseRecord(text, limits);
    if (record instanceof Misfit) return { input: {}, issues: [{ path: [], ...record }] };
    const { input, issues }: Reading = { input: {}, issues: [] };
    for (const [key, value] of Object.entries(asInput(record, fields) as object)) {
      const field = fieldOf.get(key);
      if (!field) continue;
      if (Object.hasOwn(input, field.name)) {
        const first = Object.keys(record).find((other) => fieldOf.get(other) === field);
        const message = `${quote(first)} and ${quote(key)} are two spellings of one field. Keep one.`;
        issues.push({ path: [key], rule: 'duplicate', message });
      } else input[field.name] = withLongNumbers(value, field);
    }
    return { input, issues };
  }
  return { read, locate: () => ({}) };
}
