import { bigint } from './bigint.ts';
import { boolean } from './boolean.ts';
import { date } from './date.ts';
import { datetime } from './datetime.ts';
import { decimal } from './decimal.ts';
import { enumeration } from './enum.ts';
import type { FieldType } from './field-type.ts';
import { float } from './float.ts';
import { int } from './int.ts';
import { json } from './json.ts';
import { object } from './object.ts';
import { ref } from './ref.ts';
import { string } from './string.ts';
import { union } from './union.ts';

export const FIELD_TYPES: readonly FieldType[] = [
  string,
  int,
  float,
  bigint,
  decimal,
  boolean,
  date,
  datetime,
  enumeration,
  ref,
  object,
  union,
  json,
];
