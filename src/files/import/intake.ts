import type { Issue, Path } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';
import { parseId } from '../../fields/id.ts';
import type { Entity } from '../../model/model.ts';
import type { FileIssue } from './report.ts';

/** A row as an input for `Records`, under its fields' API names. What could not be read is left out, and is an issue. */
export interface Reading {
  readonly input: Record<string, unknown>;
  readonly issues: (Issue & { readonly column?: string })[];
}

/** Nothing if the row has no id, or a wrong one. */
export function idFrom(written: unknown): string | undefined {
  const id = written === undefined || written === null ? undefined : parseId(written);
  return typeof id === 'string' ? id : undefined;
}

/** How the rows of one sheet, as they were put on disk, become inputs. */
export interface RowFormat {
  read(text: string): Steps<Reading>;
  /** The column that holds the field at `path`. */
  locate(path: Path): Pick<FileIssue, 'column' | 'header'>;
}

/** What a sheet's loader reports to. */
export interface Intake {
  readonly entity: Entity;
  /** Whether it is time to `flush`. */
  add(row: number, text: string, id: unknown): boolean;
  flush(): Promise<void>;
  /** The row that was added last is no record. */
  refuseLast(issue: Issue): void;
  refuseColumn(issue: Omit<FileIssue, 'file'>): void;
  /** A header, or a key, that names no field. */
  refuseUnknown(place: Pick<FileIssue, 'row' | 'column'> & { readonly header: string }): void;
  noteTitle(headerRow: number): void;
}
