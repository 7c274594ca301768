import { isObject, type Json, type JsonObject, LongNumber } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { toInstant } from '../../fields/datetime.ts';
import { camelCase } from '../../model/names.ts';
import { NumberProfile } from './number-profile.ts';

// An object with more keys than this is a map, whose keys are data.
const MOST_MEMBERS = 50;
const DEEPEST_OBJECT = 4;

/** A field with nothing but a type is written as that type. */
export function shortened(options: JsonObject): Json {
  return Object.keys(options).length === 1 ? (options.type ?? options) : options;
}

/** Which type holds a date in ISO 8601 with nothing lost, if one does. */
export function dateTypeOf(text: string): 'date' | 'datetime' | undefined {
  if (!toInstant(text) || /[.,]\d{3}0*[1-9]/.test(text)) return undefined;
  return text.length === 10 ? 'date' : 'datetime';
}

/** The JSON values seen at one place, and the narrowest type that holds them all. */
export class ValueProfile {
  readonly #depth: number;
  readonly #kinds = new Set<string>();
  readonly #numbers = new NumberProfile();
  readonly #members = new Map<string, ValueProfile>();
  #items: ValueProfile | undefined;

  constructor(depth = 0) {
    this.#depth = depth;
  }

  add(value: unknown): void {
    if (value === null || this.#kinds.has('json')) return;
    this.#kinds.add(this.#kindOf(value));
  }

  /** Whether its values could be ids. */
  get isScalar(): boolean {
    return ['string', 'int', 'bigint'].includes(String(this.definition.type)) && !this.#items;
  }

  get definition(): JsonObject {
    const kinds = [...this.#kinds].sort().join();
    const json: JsonObject = { type: 'json', keys: 'preserve' };
    if (kinds === 'number') return this.#numbers.definition;
    if (['boolean', 'date', 'datetime'].includes(kinds)) return { type: kinds };
    if (kinds === 'date,datetime') return { type: 'datetime' };
    if (/^(date,)?(datetime,)?string$|^$/.test(kinds)) return { type: 'string' };
    if (kinds === 'list') {
      const item = this.#items?.definition ?? json;
      return item.list || item.type === 'json' ? json : { ...item, list: true };
    }
    const names = [...this.#members.keys()];
    const isPlain = (name: string): boolean => /^[a-z][\w -]*$/i.test(name) && !/^(and|or|not)$/.test(fold(name));
    const areDistinct = new Set(names.map(fold)).size === names.length && names.every(camelCase);
    if (kinds !== 'object' || !names.length || !names.every(isPlain) || !areDistinct) return json;
    return {
      type: 'object',
      fields: Object.fromEntries([...this.#members].map(([name, { definition }]) => [name, shortened(definition)])),
    };
  }

  #kindOf(value: unknown): string {
    if (typeof value === 'string') return dateTypeOf(value) ?? 'string';
    if (typeof value === 'boolean') return 'boolean';
    if (typeof value === 'number' || value instanceof LongNumber)
      return this.#numbers.add(String(value)) ? 'number' : 'json';
    if (this.#depth >= DEEPEST_OBJECT) return 'json';
    if (isObject(value)) {
      for (const [name, member] of Object.entries(value)) {
        const profile = this.#members.get(name) ?? new ValueProfile(this.#depth + 1);
        if (this.#members.set(name, profile).size > MOST_MEMBERS) return 'json';
        profile.add(member);
      }
      return 'object';
    }
    if (!Array.isArray(value) || value.includes(null)) return 'json';
    this.#items ??= new ValueProfile(this.#depth + 1);
    for (const item of value) this.#items.add(item);
    return 'list';
  }
}
