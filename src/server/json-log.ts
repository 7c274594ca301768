import { pino } from 'pino';
import type { Log } from '../base/log.ts';

export function createJsonLog(): Log {
  return pino();
}
