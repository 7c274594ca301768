export const CHANGE_KINDS = [
  'ADD_ENTITY',
  'RESTORE_ENTITY',
  'RENAME_ENTITY',
  'CHANGE_ENTITY',
  'REMOVE_ENTITY',
  'ADD_FIELD',
  'RESTORE_FIELD',
  'RENAME_FIELD',
  'RETYPE_FIELD',
  'CHANGE_FIELD',
  'REMOVE_FIELD',
  'REMOVE_ALIAS',
  'ADD_INDEX',
  'REMOVE_INDEX',
  'ADD_ROLE',
  'CHANGE_ROLE',
  'REMOVE_ROLE',
] as const;

export interface Change {
  readonly kind: (typeof CHANGE_KINDS)[number];
  readonly path: string;
  /** An operation that is valid now may no longer be, or may get another type back. */
  readonly breaking: boolean;
  readonly description: string;
  /** It gives a field more values, or words something anew, and asks nothing new of a write. */
  readonly onlyWidens?: boolean;
}

export function change(kind: Change['kind'], path: string, description: string, breaking = false): Change {
  return { kind, path, breaking, description };
}

export function missing<T>(from: readonly T[], within: readonly T[], nameOf: (item: T) => string): string[] {
  const names = new Set(within.map(nameOf));
  return from.map(nameOf).filter((name) => !names.has(name));
}
