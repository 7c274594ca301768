import { ApiError, type ErrorCode, type Path } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';

export interface Fault {
  readonly label: string;
  readonly line?: number;
  readonly path: Path;
  readonly rule?: string;
  readonly message: string;
  /** The key inside `path` that it is about. */
  readonly detail?: Path;
  /** The message names another part of the model, which has the same name. */
  readonly isClash?: boolean;
}

/** A model's faults, a line each: `schema/acme.yaml:12 Patient.name: unknown option "maxLenght". …` */
export class ModelError extends ApiError {
  /** The source of its first fault. */
  readonly label: string;
  readonly faults: readonly Fault[];

  constructor(faults: readonly Fault[], code: ErrorCode = 'BAD_USER_INPUT') {
    const issues = faults.map((fault) => ({
      path: fault.path,
      rule: fault.rule ?? 'model',
      message: describeFault(fault),
    }));
    const distinct = [...new Map(issues.map((issue) => [issue.message, issue])).values()];
    super(code, distinct.map((issue) => issue.message).join('\n'), distinct);
    this.label = faults[0]?.label ?? '';
    this.faults = faults;
  }
}

export function describeFault({ label, line, path, message }: Fault): string {
  const subject = path.length ? ` ${subjectOf(path)}:` : '';
  return `${line ? `${label}:${line}` : label}${subject || ':'} ${message}`;
}

/** `entities.Patient.fields.address.fields.city.min` reads better as `Patient.address.city.min`. */
export function subjectOf(path: Path): string {
  if (path.length < 2 || (path[0] !== 'entities' && path[0] !== 'interfaces')) return path.join('.');
  const isLink = (step: string | number, index: number): boolean =>
    index % 2 === 0 && index < path.length - 1 && ['entities', 'interfaces', 'fields', 'variants'].includes(`${step}`);
  return path.filter((step, index) => !isLink(step, index)).join('.');
}

interface Located {
  readonly label: string;
  lineOf?(path: Path): number | undefined;
}

export const MOST_FAULTS = 200;

/** A spot in a model's source, at which faults can be reported. */
export class Place {
  readonly #faults: Fault[];
  readonly #source: Located;
  readonly #path: Path;

  constructor(faults: Fault[], source: Located, path: Path = []) {
    this.#faults = faults;
    this.#source = source;
    this.#path = path;
  }

  /** How many faults the whole model has so far. */
  get faultCount(): number {
    return this.#faults.length;
  }

  at(...steps: Path): Place {
    return new Place(this.#faults, this.#source, [...this.#path, ...steps]);
  }

  /** `detail` is the key inside this place that gives the line, where the message names that key itself. */
  fault(message: string, detail: Path = [], rule?: string): void {
    this.#add({ message, detail, rule });
  }

  clash(message: string): void {
    this.#add({ message, isClash: true });
  }

  /** Runs a check that reports issues, and makes each of them a fault here. */
  check<T>(run: (issues: Issues) => T): T {
    const issues = new Issues();
    const result = run(issues);
    for (const { path, rule, message } of issues.list) {
      if (rule === 'unknown' || rule === 'duplicate')
        this.at(...path.slice(0, -1)).fault(message, path.slice(-1), rule);
      else this.at(...path).fault(message, [], rule);
    }
    return result;
  }

  /** Names this place in a message about another. */
  toString(): string {
    const line = this.#source.lineOf?.(this.#path);
    return `${subjectOf(this.#path)} (${this.#source.label}${line ? `:${line}` : ''})`;
  }

  #add(fault: Omit<Fault, 'label' | 'path'>): void {
    const line = this.#source.lineOf?.([...this.#path, ...(fault.detail ?? [])]);
    const count = this.#faults.push({ label: this.#source.label, line, path: this.#path, ...fault });
    if (count >= MOST_FAULTS) throw new ModelError(this.#faults);
  }
}
