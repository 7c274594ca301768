import type { SubscribePayload } from 'graphql-ws';
import { checkJsonShape } from '../../base/body.ts';
import { isObject } from '../../base/json.ts';
import type { Limits } from '../../base/limits.ts';
import { type Reservation, weighJson } from '../../base/memory.ts';
import { parseJson, parseJsonInSteps } from '../../base/parse-json.ts';
import { finishInSlices } from '../../base/steps.ts';

const LARGE_BYTES = 16 * 1024;

/** The bytes of the large messages whose payloads these stand in for. */
const putAside = new WeakMap<object, Buffer>();

export function isLarge(bytes: Buffer): boolean {
  return bytes.length > LARGE_BYTES;
}

export function parseSmall(bytes: Buffer, limits: Limits): unknown {
  const text = String(bytes);
  checkJsonShape(text, limits);
  return parseJson(text);
}

/** Parsed, an operation takes many times the memory, and it may wait long for its turn. So it waits as bytes. */
export async function parseLarge(bytes: Buffer, limits: Limits, memory: Reservation): Promise<unknown> {
  const message = await parse(bytes, limits, memory);
  if (!isObject(message) || message.type !== 'subscribe' || !isObject(message.payload)) return message;
  const payload = { query: '' };
  putAside.set(payload, bytes);
  return { id: message.id, type: message.type, payload };
}

/** The whole payload of an operation whose turn has come. */
export async function openPayload(payload: SubscribePayload, limits: Limits, memory: Reservation): Promise<object> {
  const bytes = putAside.get(payload);
  return bytes ? ((await parse(bytes, limits, memory)) as { payload: object }).payload : payload;
}

async function parse(bytes: Buffer, limits: Limits, memory: Reservation): Promise<unknown> {
  await memory.take(weighJson(bytes));
  const text = String(bytes);
  checkJsonShape(text, limits);
  return finishInSlices(parseJsonInSteps(text));
}
