import { isObject, own, setOwn } from '../../base/json.ts';
import type { Field } from '../../fields/field.ts';
import type { Entity } from '../model.ts';
import { keyOf } from '../options.ts';

/** An entity, an interface or a field of a draft. The rest of the draft points at it, and so follows its name. */
abstract class DraftPart {
  declared: string;
  /** Whatever else it answers to. */
  spellings: readonly string[];
  /** The tenant defines it. */
  readonly isOwn: boolean;
  /** Whoever edits may not learn of it. */
  isHidden = false;
  isRemoved = false;
  /** What the tenant says of it, but for an entity's or an interface's fields. */
  options: Record<string, unknown> = {};

  constructor(declared: string, spellings: readonly string[], isOwn: boolean) {
    this.declared = declared;
    this.spellings = spellings;
    this.isOwn = isOwn;
  }

  get(option: string): unknown {
    return own(this.options, keyOf(this.options, option) ?? option) ?? undefined;
  }

  /** Null or undefined takes the option away. */
  set(option: string, value: unknown): void {
    const key = keyOf(this.options, option) ?? option;
    if (value === undefined || value === null) delete this.options[key];
    else setOwn(this.options, key, value);
  }
}

export type { DraftPart };

export class DraftField extends DraftPart {
  /** Absent for one that is new. */
  was?: Field;
  /** The same field in the interface that it comes from. */
  shared?: DraftField;

  get hasMembers(): boolean {
    return Boolean(this.isOwn ? (this.get('fields') ?? this.get('variants')) : this.was?.members);
  }
}

export class DraftEntity extends DraftPart {
  /** Absent for one that is new, and for an interface. */
  was?: Entity;
  readonly fields: DraftField[] = [];
}

/** A name inside a definition, as in `to: Company` or `-address.city`. */
export class Mention {
  readonly part: DraftPart;
  readonly #around: readonly [string, string];

  constructor(part: DraftPart, before = '', after = '') {
    this.part = part;
    this.#around = [before, after];
  }

  toJSON(): string {
    return this.#around.join(this.part.declared);
  }
}

/** Those that are there, for whoever edits. */
export function present<Part extends DraftPart>(parts: readonly Part[]): Part[] {
  return parts.filter(({ isRemoved, isHidden }) => !isRemoved && !isHidden);
}

/** A field's definition as a map of options, where the model may have only its type. */
export function asOptions(definition: unknown): Record<string, unknown> {
  return isObject(definition) ? { ...definition } : { type: definition };
}
