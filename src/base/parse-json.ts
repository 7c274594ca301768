import { type ApiError, badInput, messageOf, quote } from './errors.ts';
import { readNumber, setOwn } from './json.ts';
import { finish, type Steps } from './steps.ts';

// `JSON.parse` is several times faster than `JsonParser`, and short enough on this much of any shape.
const LONGEST_AT_ONCE = 256 * 1024;
const VALUES_IN_A_STEP = 1_000;

const MAY_HOLD_A_LONG_NUMBER = /[:,[]\s*-?(?:\d[\d.]{15}|[\d.]+[eE][+-]?\d{3})/;
const SPACE = /[ \t\r\n]*/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const WORDS = [true, false, null];

/** `JSON.parse`, except that a number which it would round arrives as a `LongNumber`. */
export function parseJson(text: string): unknown {
  // Before Node 22 a reviver cannot see a number's source.
  if (MAY_HOLD_A_LONG_NUMBER.test(text)) return finish(new JsonParser(text).parse());
  try {
    return JSON.parse(text);
  } catch (error) {
    throw notJson(messageOf(error));
  }
}

export function* parseJsonInSteps(text: string): Steps<unknown> {
  return text.length > LONGEST_AT_ONCE ? yield* new JsonParser(text).parse() : parseJson(text);
}

function notJson(reason: string): ApiError {
  return badInput([], 'json', `The text is not valid JSON: ${reason}.`);
}

/** A list or an object whose end has not come yet. */
interface Open {
  readonly members: unknown[] | Record<string, unknown>;
  readonly parent: Open | undefined;
  /** In an object, of the value that comes next. */
  key: string;
}

class JsonParser {
  readonly #text: string;
  #at = 0;
  #open: Open | undefined;

  constructor(text: string) {
    this.#text = text;
  }

  *parse(): Steps<unknown> {
    for (let count = 1; ; count++) {
      if (count % VALUES_IN_A_STEP === 0) yield;
      let value = this.#beginValue();
      while (value !== undefined && this.#open) value = this.#add(value, this.#open);
      if (value === undefined) continue;
      if (this.#peek() !== undefined) throw this.#unexpected();
      return value;
    }
  }

  /** Gives nothing if it has opened a list or an object, whose first value comes next. */
  #beginValue(): unknown {
    const sign = this.#peek();
    if (sign === '"') return this.#string();
    if (sign !== '[' && sign !== '{') return this.#numberOrWord();
    this.#at++;
    const members = sign === '[' ? [] : {};
    if (this.#takes(sign === '[' ? ']' : '}')) return members;
    this.#open = { members, parent: this.#open, key: sign === '[' ? '' : this.#key() };
    return undefined;
  }

  /** Gives the list or the object if this was its last value. */
  #add(value: unknown, open: Open): unknown {
    const { members, key } = open;
    const isList = Array.isArray(members);
    if (isList) members.push(value);
    else setOwn(members, key, value);
    if (this.#takes(',')) {
      if (!isList) open.key = this.#key();
      return undefined;
    }
    if (!this.#takes(isList ? ']' : '}')) throw this.#unexpected();
    this.#open = open.parent;
    // A list that grew by `push` has room for 16 more values.
    return isList ? members.slice() : members;
  }

  #key(): string {
    if (this.#peek() !== '"') throw this.#unexpected();
    const key = this.#string();
    if (!this.#takes(':')) throw this.#unexpected();
    return key;
  }

  #string(): string {
    const [text, start] = [this.#text, this.#at];
    let end = text.indexOf('"', start + 1);
    while (end > 0 && isEscaped(text, end)) end = text.indexOf('"', end + 1);
    this.#at = end + 1;
    try {
      // It also makes a copy. A slice would keep the whole text in memory.
      return JSON.parse(text.slice(start, end + 1));
    } catch {
      throw notJson(`the string at position ${start} has a bad escape, a control character or no end`);
    }
  }

  #numberOrWord(): unknown {
    const [text, start] = [this.#text, this.#at];
    NUMBER.lastIndex = start;
    if (NUMBER.test(text)) {
      this.#at = NUMBER.lastIndex;
      return readNumber(text.slice(start, this.#at));
    }
    const word = WORDS.find((each) => text.startsWith(String(each), start));
    if (word === undefined) throw this.#unexpected();
    this.#at += String(word).length;
    return word;
  }

  #takes(sign: string): boolean {
    const isNext = this.#peek() === sign;
    if (isNext) this.#at++;
    return isNext;
  }

  /** The next character that is not white space. */
  #peek(): string | undefined {
    if (this.#text.charCodeAt(this.#at) <= 0x20) {
      SPACE.lastIndex = this.#at;
      SPACE.test(this.#text);
      this.#at = SPACE.lastIndex;
    }
    return this.#text[this.#at];
  }

  #unexpected(): ApiError {
    const sign = this.#text[this.#at];
    return notJson(sign === undefined ? 'it ends too early' : `unexpected ${quote(sign)} at position ${this.#at}`);
  }
}

function isEscaped(text: string, at: number): boolean {
  let before = at;
  while (text[before - 1] === '\\') before--;
  return (at - before) % 2 === 1;
}
