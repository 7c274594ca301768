import type { Json } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { bigint } from './bigint.ts';
import { boolean } from './boolean.ts';
import { date } from './date.ts';
import { datetime } from './datetime.ts';
import { decimal } from './decimal.ts';
import type { Behaviour, FieldType, Misfit, OptionContext, Storage } from './field-type.ts';
import { float } from './float.ts';
import { parseId } from './id.ts';
import { int } from './int.ts';
import { json } from './json.ts';
import { parseEmbedded } from './object.ts';
import { parseString } from './string.ts';

// These options ask nothing of the model checker.
const parserOf = (type: FieldType, options = {}): Behaviour['parse'] =>
  type.configure(options, {} as OptionContext).parse;

const PARSERS: Readonly<Record<Storage, Behaviour['parse']>> = {
  string: parseString,
  int32: parserOf(int),
  double: parserOf(float),
  int64: parserOf(bigint),
  decimal128: parserOf(decimal),
  bool: parserOf(boolean),
  day: parserOf(date),
  instant: parserOf(datetime),
  id: parseId,
  json: parserOf(json, { keys: 'preserve' }),
  embedded: parseEmbedded,
};

/** Reads a value whose field has left the model, so that only the way in which it is stored is known. */
export function parseStored(storage: Storage, input: unknown, limits: Limits): Json | Misfit {
  return PARSERS[storage](input, limits);
}
