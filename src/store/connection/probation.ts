const SHORTEST_MS = 1_000;
const LONGEST_MS = 60_000;

/** Keeps a tenant from sharing work with others after it has done what would hold them up, for longer each time. */
export class Probation {
  #ms = 0;
  #until = 0;

  get isOn(): boolean {
    return this.#until > 0 && performance.now() < this.#until;
  }

  start(): void {
    const now = performance.now();
    const isRelapse = this.#ms > 0 && now < this.#until + LONGEST_MS;
    if (now >= this.#until) this.#ms = isRelapse ? Math.min(this.#ms * 2, LONGEST_MS) : SHORTEST_MS;
    this.#until = now + this.#ms;
  }
}
