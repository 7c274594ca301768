const BAR_WIDTH = 30;
const LINE_EVERY_MS = 2_000;

/** Shows progress on standard error: a bar on a terminal, and a line now and then elsewhere. */
export class Progress {
  readonly #label: string;
  #shownAt = Number.NEGATIVE_INFINITY;

  constructor(label: string) {
    this.#label = label;
  }

  /** Without a `total`, only the count is shown. */
  show(done: number, total?: number): void {
    const count = `${done.toLocaleString('en')}${total ? ` of ${total.toLocaleString('en')}` : ''}`;
    if (process.stderr.isTTY) {
      const bar = total
        ? `[${'#'.repeat(Math.round((BAR_WIDTH * Math.min(done, total)) / total)).padEnd(BAR_WIDTH)}] `
        : '';
      process.stderr.write(`\r\x1b[K${this.#label} ${bar}${count}`);
    } else if (performance.now() - this.#shownAt >= LINE_EVERY_MS) {
      this.#shownAt = performance.now();
      console.error(`${this.#label}: ${count}`);
    }
  }

  end(): void {
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  }
}
