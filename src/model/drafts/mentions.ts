import type { Path } from '../../base/errors.ts';
import { asList, isObject } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { type DraftPart, Mention } from './draft-parts.ts';

/** Finds what a name stands for. `at` is where the name is, from the top of the options. */
export type Resolve = (name: string, at: Path) => DraftPart | undefined;

type Options = Readonly<Record<string, unknown>>;

export function mapValues(object: Options, change: (value: unknown, key: string) => unknown): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
}

function isName(value: unknown): value is string | number {
  return typeof value === 'string' || typeof value === 'number';
}

/** A field's options, with a `Mention` for the entity that each reference in it leads to. */
export function bindTargets(options: Options, resolve: Resolve, at: Path = []): Record<string, unknown> {
  return mapValues(options, (value, key) => {
    const option = fold(key);
    if (option === 'to' && isName(value)) {
      const target = resolve(String(value), [...at, key]);
      return target ? new Mention(target) : value;
    }
    if ((option !== 'fields' && option !== 'variants') || !isObject(value)) return value;
    return mapValues(value, (member, name) =>
      isObject(member) ? bindTargets(member, resolve, [...at, key, name]) : member,
    );
  });
}

/** An entity's options, with a `Mention` for each field that they name. One that names none is left out. */
export function bindFields(
  options: Options,
  find: (name: string) => DraftPart | undefined,
  miss: Resolve,
): Record<string, unknown> {
  const mention = (name: unknown, at: Path, isIndexed = false): unknown => {
    if (!isName(name)) return name;
    const [, sign = '', whole = ''] = (isIndexed ? /^(-?)(.*)$/s : /^()(.*)$/s).exec(String(name)) ?? [];
    const [head = whole] = isIndexed && find(whole)?.declared !== whole ? whole.split('.') : [];
    const [part, rest] = find(head) ? [find(head), whole.slice(head.length)] : [find(whole), ''];
    if (part) return new Mention(part, sign, rest);
    return isIndexed && whole.startsWith('_') ? name : miss(whole, at);
  };
  const index = (item: unknown, at: Path): unknown => {
    if (!isObject(item)) return item;
    const bound = mapValues(item, (value, key) =>
      fold(key) === 'fields' && Array.isArray(value)
        ? value.map((name, n) => mention(name, [...at, key, n], true))
        : value,
    );
    return Object.values(bound).some((value) => Array.isArray(value) && value.includes(undefined)) ? undefined : bound;
  };
  const isKept = (item: unknown): boolean => item !== undefined;
  return mapValues(options, (value, key) => {
    const option = value === null ? undefined : fold(key);
    if (option === 'title') return mention(value, [key]);
    if (option === 'order')
      return asList(value)
        .map((name, n) => mention(name, [key, n]))
        .filter(isKept);
    return option === 'indexes' && Array.isArray(value)
      ? value.map((item, n) => index(item, [key, n])).filter(isKept)
      : value;
  });
}

/** Whether a bound option mentions such a part, at any depth. */
export function mentions(value: unknown, isMeant: (part: DraftPart) => boolean): boolean {
  if (value instanceof Mention) return isMeant(value.part);
  return typeof value === 'object' && value !== null && Object.values(value).some((each) => mentions(each, isMeant));
}
