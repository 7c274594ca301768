const BAR_WIDTH = 30;
const BAR_EVERY_MS = 50;
const LINE_EVERY_MS = 2_000;

/** Shows progress on standard error: a bar on a terminal, and elsewhere a line now and then and one at the end. */
export class Progress {
  readonly #label: string;
  #shownAt = performance.now();
  #unshown: string | undefined;

  constructor(label: string) {
    this.#label = label;
  }

  /** Without a `total`, only the count is shown. */
  show(done: number, total?: number): void {
    const { isTTY } = process.stderr;
    const count = `${done.toLocaleString('en')}${total ? ` of ${total.toLocaleString('en')}` : ''}`;
    this.#unshown = `${this.#label}: ${count}`;
    if (performance.now() - this.#shownAt < (isTTY ? BAR_EVERY_MS : LINE_EVERY_MS)) return;
    this.#shownAt = performance.now();
    if (!isTTY) return void this.end();
    const bar = total && `[${'#'.repeat(Math.round((BAR_WIDTH * Math.min(done, total)) / total)).padEnd(BAR_WIDTH)}] `;
    process.stderr.write(`\r\x1b[K${this.#label} ${bar || ''}${count}`);
  }

  end(): void {
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
    else if (this.#unshown) console.error(this.#unshown);
    this.#unshown = undefined;
  }
}
