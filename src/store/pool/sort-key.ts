import { Decimal128, Double, Int32, Long } from 'mongodb';

// Stored values as text that sorts as MongoDB sorts them. No key is the start of another, so keys can be joined.
// Each character stands for one byte. This is part of the stored format.

/** Sorts after every key. */
export const AFTER_ALL = '\u0100';

// A field has values of one type, except that an id is a number or a text.
const [NONE, NUMBER, TEXT] = [1, 2, 3];
const EXPONENT_OFFSET = 0x8000;

export function sortKey(value: unknown, descending = false): string {
  return directed(bytesOf(value), descending);
}

/** What the keys of all texts that begin with `start` begin with. */
export function sortKeyPrefix(start: string, descending: boolean): string {
  return directed(textBytes(start).subarray(0, -2), descending);
}

function directed(bytes: Buffer, descending: boolean): string {
  return (descending ? complement(bytes) : bytes).toString('latin1');
}

function bytesOf(value: unknown): Buffer {
  if (value === null || value === undefined) return Buffer.of(NONE);
  if (typeof value === 'string') return textBytes(value);
  if (value instanceof Decimal128) return decimalBytes(String(value));
  const bytes = Buffer.alloc(9, NUMBER);
  if (typeof value === 'bigint' || value instanceof Long) {
    bytes.writeBigUInt64BE(BigInt(String(value)) + 2n ** 63n, 1);
    return bytes;
  }
  // Adding zero turns -0 into 0.
  const number = (value instanceof Double || value instanceof Int32 ? value.value : Number(value)) + 0;
  bytes.writeDoubleBE(Math.abs(number), 1);
  bytes.writeUInt8(bytes.readUInt8(1) | 0x80, 1);
  if (number < 0) complement(bytes.subarray(1));
  return bytes;
}

function textBytes(text: string): Buffer {
  const escaped = Buffer.from(text).toString('latin1').replaceAll('\0', '\0\xff');
  return Buffer.from(`${String.fromCharCode(TEXT)}${escaped}\0\x01`, 'latin1');
}

/** A sign, the place of the first digit, and the digits without the zeros around them. */
function decimalBytes(text: string): Buffer {
  const [, minus, whole = '', fraction = '', exponent = '0'] = /^(-?)(\d*)\.?(\d*)(?:E(.*))?$/.exec(text) ?? [];
  const significant = (whole + fraction).replace(/^0+/, '');
  if (!significant) return Buffer.of(NUMBER, 1);
  const magnitude = Buffer.from(`..${significant.replace(/0+$/, '')}\0`, 'latin1');
  magnitude.writeUInt16BE(significant.length - fraction.length + Number(exponent) + EXPONENT_OFFSET);
  return Buffer.concat([Buffer.of(NUMBER, minus ? 0 : 2), minus ? complement(magnitude) : magnitude]);
}

/** In place. */
function complement(bytes: Buffer): Buffer {
  for (const [at, byte] of bytes.entries()) bytes[at] = ~byte;
  return bytes;
}
