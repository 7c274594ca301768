import type { Path } from '../../base/errors.ts';
import { asList, isObject, own } from '../../base/json.ts';
import { fold } from '../../base/keys.ts';
import { RULES, WORDING } from '../check/fields/refine-field.ts';
import type { Fault } from '../faults.ts';
import { keyOf, optionOf } from '../options.ts';
import { EXTENDS, WILDCARD } from '../roles/read-role.ts';
import type { Draft } from './draft.ts';
import type { DraftField } from './draft-parts.ts';

type Options = Record<string, unknown>;

/**
 * Takes out of a draft what it says of its bases' parts that has one of these faults: the first that it can, and as
 * little as may mend that. It never takes a field or an entity of the tenant's, or makes a grant wider. False if there
 * was nothing to take. `label` is that of the draft's source.
 */
export function yieldTo(faults: readonly Fault[], draft: Draft, label: string): boolean {
  return faults.some(({ path, detail = [], ...fault }) => {
    if (path[0] === 'roles')
      return fault.label === label ? revoke(draft.roles, path.slice(1)) : admitSet(draft, path.slice(2));
    const { owner, field, inside } = draft.locate([...path, ...detail]);
    if (fault.label !== label || !owner) return false;
    if (field) return !field.isOwn && trim(field.options, inside);
    const [option, position] = inside;
    if (option !== 'title' && option !== 'order' && option !== 'indexes') return false;
    const left = option === 'title' ? [] : asList(owner.get(option)).toSpliced(Number(position), 1);
    owner.set(option, left.length ? left : null);
    return true;
  });
}

/** The option that is at fault, or else the rules, which the base's own options may contradict, and so on. */
function trim(options: Options, [option, name, ...rest]: Path): boolean {
  const members = option === 'fields' || option === 'variants' ? optionOf(options, option) : undefined;
  if (isObject(members) && name !== undefined && Object.hasOwn(members, name)) {
    const member = members[name];
    return (isObject(member) && trim(member, rest)) || delete members[name];
  }
  const all = Object.keys(options);
  const wording = among(options, WORDING);
  const steps = [
    among(options, [String(option)]),
    among(options, RULES),
    all.filter((key) => !wording.includes(key)),
    all,
  ];
  return take(options, steps.find((keys) => keys.length) ?? []);
}

/** A base's role may set a value that breaks a rule of the tenant's. */
function admitSet(draft: Draft, [entity = '', _action, option, name = '']: Path): boolean {
  const { field } = draft.locate(['entities', entity, 'fields', name]);
  const parts: readonly (DraftField | undefined)[] = option === 'set' && !field?.isOwn ? [field, field?.shared] : [];
  return parts.some((part) => part && take(part.options, among(part.options, RULES)));
}

function among(options: Options, names: readonly string[]): string[] {
  return Object.keys(options).filter((key) => names.some((name) => fold(name) === fold(key)));
}

function take(options: Options, keys: readonly string[]): boolean {
  for (const key of keys) delete options[key];
  return keys.length > 0;
}

/** The other actions would cover more without `read`, and the wildcard without the parent's entities. So they go too. */
function revoke(roles: unknown, [name = '', key = '', action]: Path): boolean {
  const role = isObject(roles) ? own(roles, String(name)) : undefined;
  if (!isObject(role) || !Object.hasOwn(role, key)) return false;
  if (key === EXTENDS) return take(role, [EXTENDS, WILDCARD]);
  const grants = role[key];
  const written = isObject(grants) && action !== undefined && action !== 'read' && keyOf(grants, String(action));
  role[key] = written ? { ...grants, [written]: false } : {};
  return !isObject(grants) || Object.keys(grants).length > 0;
}
