import { z } from 'zod';
import { flag, text } from '../../fields/options.ts';
import { names } from '../options.ts';

const where = z
  .unknown()
  .optional()
  .describe('A filter that a record must match. An operand may be $claims.NAME, $now or $today.');
const choice = {
  fields: names.optional().describe('Only these fields.'),
  except: names.optional().describe('All fields but these.'),
};
const set = z
  .unknown()
  .optional()
  .describe('Values that each write sets. A value may be $claims.NAME, $now or $today.');
const after = z
  .unknown()
  .optional()
  .describe('A filter that the updated record must match in place of where, or true.');

export const ROLE_OPTIONS = {
  _extends: text.optional().describe('The role that this one starts from.'),
  _customize: flag.optional().describe("It may edit the tenant's own entities and fields."),
};

export const GRANT_OPTIONS = {
  read: { where, ...choice },
  create: { where, set, ...choice },
  update: { where, after, set, ...choice },
  delete: { where },
};
