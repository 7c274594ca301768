import type { Path } from '../../base/errors.ts';
import { asList, isObject, mapValues } from '../../base/json.ts';
import { fold, PRODUCT_KEYS } from '../../base/keys.ts';
import { type DraftField, type DraftPart, Mention } from './draft-parts.ts';
import type { PartKeys } from './part-keys.ts';

/** Finds what a name stands for. `at` is where the name is, from the top of the options. */
export type Resolve = (name: string, at: Path) => DraftPart | undefined;

type Options = Record<string, unknown>;

function isName(value: unknown): value is string | number {
  return typeof value === 'string' || typeof value === 'number';
}

function holdsMembers(option: string, value: unknown): value is Options {
  return ['fields', 'variants'].includes(fold(option)) && isObject(value);
}

/** A field's options, with a `Mention` for the entity that each reference in it leads to. */
export function bindTargets(options: Options, resolve: Resolve, at: Path = []): Options {
  return mapValues(options, (value, key) => {
    const target = fold(key) === 'to' && isName(value) && resolve(String(value), [...at, key]);
    if (target) return new Mention(target);
    if (!holdsMembers(key, value)) return value;
    return mapValues(value, (member, name) =>
      isObject(member) ? bindTargets(member, resolve, [...at, key, name]) : member,
    );
  });
}

/** A field's bound options without the members that refer to a removed entity. Nothing if that leaves no field. */
export function withoutDangling(options: Options): Options | undefined {
  const left = mapValues(options, (value, key) => {
    if (value instanceof Mention) return value.part.isRemoved ? undefined : value;
    if (!holdsMembers(key, value)) return value;
    const members = mapValues(value, (member) => (isObject(member) ? withoutDangling(member) : member));
    return Object.values(members).some((member) => member !== undefined) ? members : undefined;
  });
  return Object.values(left).includes(undefined) ? undefined : left;
}

/**
 * An entity's options, with a `Mention` for each field that they name. A name that `fields` lacks goes to `miss`, and
 * is left out, so the model's check never looks one up.
 */
export function bindFields(
  options: Options,
  fields: PartKeys<DraftField>,
  miss: (name: string, at: Path) => void,
): Options {
  const mention = (name: unknown, at: Path, sign = ''): unknown => {
    const part = isName(name) ? fields.get(String(name)) : undefined;
    if (part || !isName(name)) return part ? new Mention(part, sign) : name;
    miss(String(name), at);
    return undefined;
  };
  const key = (written: unknown, at: Path): unknown => {
    if (typeof written !== 'string') return mention(written, at);
    const sign = written.startsWith('-') ? '-' : '';
    const name = written.slice(sign.length);
    const [head = name] = name.split('.', 1);
    const holder = head === name || fields.get(name)?.declared === name ? undefined : fields.get(head);
    if (holder?.hasMembers) return new Mention(holder, sign, name.slice(head.length));
    return PRODUCT_KEYS.has(name) ? written : mention(name, at, sign);
  };
  const index = (item: unknown, at: Path): unknown => {
    if (!isObject(item)) return item;
    const bound = mapValues(item, (value, option) =>
      fold(option) === 'fields' && Array.isArray(value) ? value.map((name, n) => key(name, [...at, option, n])) : value,
    );
    return Object.values(bound).some((value) => Array.isArray(value) && value.includes(undefined)) ? undefined : bound;
  };
  return mapValues(options, (value, option) => {
    const kind = value === null ? undefined : fold(option);
    if (kind === 'title') return mention(value, [option]);
    if (kind !== 'order' && kind !== 'indexes') return value;
    const items = asList(value).map((item, n) => (kind === 'order' ? mention : index)(item, [option, n]));
    return items.filter((item) => item !== undefined);
  });
}

/** Whether a bound option mentions such a part, at any depth. */
export function mentions(value: unknown, isMeant: (part: DraftPart) => boolean): boolean {
  if (value instanceof Mention) return isMeant(value.part);
  return typeof value === 'object' && value !== null && Object.values(value).some((each) => mentions(each, isMeant));
}
