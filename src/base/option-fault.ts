import { SetupError } from './errors.ts';

export interface OptionFault {
  readonly message: string;
  /** Pieces of text that lead to it in a config file, each after the one before. */
  readonly clues: readonly string[];
}

export class OptionsError extends SetupError {
  readonly faults: readonly OptionFault[];

  constructor(faults: readonly OptionFault[]) {
    super(faults.map(({ message }) => message).join(' '));
    this.faults = faults;
  }
}
