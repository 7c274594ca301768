import type { Path } from '../../base/errors.ts';
import { fold } from '../../base/keys.ts';
import type { DraftPart } from './draft-parts.ts';

const ALL_EDITS: Path = ['edits'];

/** Which edit last changed each part of a draft, so that a fault in the model can be laid at that edit. */
export class Touches {
  readonly #parts = new Map<DraftPart, { at: Path; readonly options: Map<string, Path> }>();

  /** `here` is where the edit at `at` has its options. */
  note(part: DraftPart, at: Path, here: Path = at, option?: string): void {
    const options = this.#parts.get(part)?.options ?? new Map<string, Path>();
    if (option !== undefined) options.set(fold(option), [...here, option]);
    this.#parts.set(part, { at, options });
  }

  has(part: DraftPart | undefined): boolean {
    return part !== undefined && this.#parts.has(part);
  }

  /** `inside` leads from the part's options to the fault. */
  pathOf(part: DraftPart | undefined, [option, ...rest]: Path = []): Path {
    const touch = part && this.#parts.get(part);
    const written = option === undefined ? undefined : touch?.options.get(fold(String(option)));
    return written ? [...written, ...rest] : (touch?.at ?? ALL_EDITS);
  }
}
