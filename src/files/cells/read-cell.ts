import { ApiError } from '../../base/errors.ts';
import { parseJsonInSteps } from '../../base/parse-json.ts';
import { finish, type Steps } from '../../base/steps.ts';
import type { Field } from '../../fields/field.ts';
import { expected, Misfit } from '../../fields/field-type.ts';
import { type Cell, textOf } from '../read/sheet.ts';
import { unguard } from './formula-guard.ts';
import { withLongNumbers } from './long-numbers.ts';
import { readBoolean } from './spellings.ts';
import { Survey } from './survey.ts';

/** Whether a cell holds the field's value as JSON. */
export function isJsonInCells({ list, members, type }: Field): boolean {
  return list || members !== undefined || type.storage === 'json';
}

/** For a field whose values people spell in more than one way. */
export function surveyFor(field: Field, column: number, header: string): Survey | undefined {
  const { total, calendar, storage } = field.type;
  if (field.list || !(total || calendar)) return undefined;
  return new Survey(total ? 'number' : 'date', column, header, storage === 'int32' || storage === 'int64');
}

/** Turns a cell into an input for its field, which checks it. Null is a blank cell. */
export function readCell(cell: Cell, field: Field, survey: Survey | undefined): unknown {
  if (typeof cell !== 'string' && cell[0] === 'error') return new Misfit(`the cell holds no value, but ${cell[1]}.`);
  const written = unguard(textOf(cell));
  const isJson = isJsonInCells(field);
  if (!isJson && (field.type.operators === 'text' || field.type.storage === 'id')) return written || null;
  const text = written.trim();
  if (!text) return null;
  if (isJson) return finish(readJsonCell(text, field));
  if (survey && typeof cell === 'string') return survey.read(text) ?? unread(text, field, survey);
  if (field.type.storage === 'bool') return readBoolean(text) ?? text;
  return field.choices ? written : text;
}

/** The same, for a cell that may hold a great deal of JSON. */
export function* readCellInSteps(cell: Cell, field: Field, survey: Survey | undefined): Steps<unknown> {
  const text = typeof cell === 'string' && isJsonInCells(field) && unguard(cell).trim();
  return text ? yield* readJsonCell(text, field) : readCell(cell, field, survey);
}

/** `3.75` among decimal commas is wrong, though its type would take it. */
function unread(text: string, field: Field, survey: Survey): unknown {
  if (survey.kind !== 'number' || !/\d[.,]\d/.test(text)) return text;
  const mark = survey.convention ? 'comma' : 'point';
  return expected(field.type.storage.startsWith('int') ? 'a whole number' : `a number with a decimal ${mark}`, text);
}

function* readJsonCell(text: string, field: Field): Steps<unknown> {
  try {
    return withLongNumbers(yield* parseJsonInSteps(text), field);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (field.list) return expected('a list in JSON, such as ["a", "b"]', text);
    return field.members || /^[[{]/.test(text) ? expected('JSON', text) : text;
  }
}
