import { hashOf, type Json } from '../base/json.ts';
import { leafOf } from '../fields/field.ts';
import type { Order, SortKey } from './plan-order.ts';
import { type Bound, type BriefPosition, isExcerpt, type Position } from './position.ts';

const LEAD_BYTES = 500;
// More than the digits of an id that is a number, so that the prefix of an id that is text sorts as text.
const SHORTEST_PREFIX = 16;
const LAST_CHARACTER = '\u{10ffff}';

/** A record that marks its position for as long as its sort values have this hash. */
export interface Anchor {
  readonly id: string;
  readonly hash: string;
}

/** Stands for a position that is too long to send. It is found again through its record, or through one beside that. */
export interface Bookmark {
  /** The position's first values. The last of them is only the start of a text. */
  readonly lead: Position;
  readonly own: Anchor;
  readonly previous?: Anchor;
  readonly next?: Anchor;
}

/** Where a record is now, if the caller may read it. */
export type FindPosition = (id: string) => Promise<{ whole: Position; brief: BriefPosition } | undefined>;

export function anchorOf(position: BriefPosition): Anchor {
  return { id: String(position.at(-1)), hash: hashOf(position).slice(0, 12) };
}

/** Whether the start of one of its values tells where that lies in the order. */
export function holdsText(key: SortKey | undefined): boolean {
  const field = key && leafOf(key.path);
  return (field?.type.storage === 'string' && !field.compare) || field?.type.storage === 'id';
}

/** Undefined if no text has to be cut. */
export function leadOf(position: BriefPosition, order: Order): Position | undefined {
  let room = LEAD_BYTES;
  for (const [index, value] of position.slice(0, -1).entries()) {
    const text = isExcerpt(value) ? value.prefix : value;
    if (typeof text === 'string' && holdsText(order[index])) {
      const prefix = prefixOf(text, room);
      if (isExcerpt(value) || prefix !== text) return [...position.slice(0, index), prefix];
    }
    room -= bytesOf(value);
  }
  return undefined;
}

function prefixOf(text: string, bytes: number): string {
  if (bytesOf(text) <= bytes) return text;
  const characters = [...text];
  let length = characters.length;
  while (length > SHORTEST_PREFIX && bytesOf(characters.slice(0, length).join('')) > bytes) {
    length = Math.max(Math.floor(length * 0.8), SHORTEST_PREFIX);
  }
  return characters.slice(0, length).join('');
}

function bytesOf(value: Json): number {
  return Buffer.byteLength(JSON.stringify(value));
}

/** The bound of what lies on one side of a bookmark. When all its anchors have moved, it takes in too much, never too little. */
export async function boundOf(
  { lead, own, previous, next }: Bookmark,
  side: 'after' | 'before',
  order: Order,
  find: FindPosition,
): Promise<Bound> {
  const at = async (anchor?: Anchor): ReturnType<FindPosition> => {
    const found = anchor && (await find(anchor.id));
    return found && anchorOf(found.brief).hash === anchor.hash ? found : undefined;
  };
  const same = await at(own);
  if (same) return { position: same.whole, isInclusive: false };
  const [behind, ahead] = side === 'after' ? [previous, next] : [next, previous];
  const passed = await at(behind);
  // If the record behind begins otherwise, the lead is nearer, and no record that was passed begins with it.
  if (passed && beginsWith(passed.whole, lead)) return { position: passed.whole, isInclusive: false };
  const coming = passed ? undefined : await at(ahead);
  return { position: coming?.whole ?? edgeOf(lead, side, order), isInclusive: true };
}

function beginsWith(position: Position, lead: Position): boolean {
  return lead.every((value, index) =>
    index < lead.length - 1 ? position[index] === value : String(position[index] ?? '').startsWith(String(value)),
  );
}

/** A position from which all that begins with `lead` lies on the given side. */
function edgeOf(lead: Position, side: 'after' | 'before', order: Order): Position {
  const goesUp = (side === 'after') !== order[lead.length - 1]?.descending;
  const edge = `${lead.at(-1)}${goesUp ? '' : LAST_CHARACTER.repeat(SHORTEST_PREFIX)}`;
  return [...lead.slice(0, -1), edge, ...order.slice(lead.length, -1).map(() => null), '0'];
}
