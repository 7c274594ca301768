import type { ExecutionResult } from 'graphql';
import { jsonPieces } from '../../base/json-pieces.ts';
import { mapInSlices } from '../../base/time-slice.ts';
import { asSent } from '../as-sent.ts';

/**
 * A result as the bytes that are sent. Those are outside the heap, and can be taken only once: the loops that pass a
 * result along would each keep it for as long as its subscription is idle.
 */
class Parcel {
  readonly pieces: Buffer[];

  constructor(pieces: Buffer[]) {
    this.pieces = pieces;
  }
}

/** Call it while the result's memory is still reserved. One with no `data` ends its operation, and stays as it is. */
export async function pack(result: ExecutionResult): Promise<ExecutionResult> {
  if (result.data === undefined) return result;
  return { data: { parcel: new Parcel(await mapInSlices(jsonPieces(asSent(result)), (piece) => Buffer.from(piece))) } };
}

/** The JSON of a result, packed or not, between two texts. */
export function unpack(before: string, result: ExecutionResult, after: string): Buffer {
  const parcel = result.data?.parcel;
  const pieces = parcel instanceof Parcel ? parcel.pieces.splice(0) : [Buffer.from(JSON.stringify(asSent(result)))];
  return Buffer.concat([Buffer.from(before), ...pieces, Buffer.from(after)]);
}
