import { ApiError, formatPath, type Issue } from '../../base/errors.ts';

/** A fault, placed as the person who made the file sees it. */
export interface FileIssue extends Issue {
  readonly file: string;
  readonly row?: number;
  /** Its letters, in a table. */
  readonly column?: string;
  readonly header?: string;
}

export interface FileReport {
  readonly file: string;
  readonly entity: string;
  created: number;
  updated: number;
  unchanged: number;
  skipped: number;
  readonly ignoredColumns: string[];
  /** In a table, the row that was taken for the headers, if something stood above it. */
  headerRow?: number;
}

export interface ImportReport {
  readonly dryRun: boolean;
  readonly files: readonly FileReport[];
  /** Why rows were skipped: the first of `issueCount`. */
  readonly issues: readonly FileIssue[];
  readonly issueCount: number;
}

export interface ImportProgress {
  readonly phase: 'reading' | 'checking' | 'writing';
  readonly done: number;
  readonly total?: number;
  /** While writing rows that have no id: the value of `resume` that finishes this import if it is interrupted. */
  readonly resume?: string;
}

const MOST_ISSUES = 1_000;
const ISSUES_IN_A_MESSAGE = 20;

/** Counts every fault of an import, and keeps the first ones. */
export class Faults {
  readonly list: FileIssue[] = [];
  count = 0;

  add(issue: FileIssue): void {
    if (this.count++ < MOST_ISSUES) this.list.push(issue);
  }

  toError(hint: string): ApiError {
    const lines = describeIssues(this.list.slice(0, ISSUES_IN_A_MESSAGE), this.count);
    return new ApiError('BAD_USER_INPUT', [...lines, `Nothing was written. ${hint}`].join('\n'), this.list);
  }
}

export function describeIssues(issues: readonly FileIssue[], count: number): string[] {
  const lines = issues.map(({ file, row, column, header, path, rule, message }) => {
    const name = column ? `column ${column}${header ? ` (${header})` : ''}` : '';
    const inner = !column || path.length > (header?.split('.').length ?? 0) ? formatPath(path) : '';
    return `${[file, row && `row ${row}`, name, inner].filter(Boolean).join(', ')}: ${message} [${rule}]`;
  });
  return count > issues.length ? [...lines, `And ${(count - issues.length).toLocaleString('en')} more.`] : lines;
}
