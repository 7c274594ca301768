import { setImmediate as nextTurn } from 'node:timers/promises';
import { NumberList } from '../number-list.ts';

/** What is known of a row. */
export const IS = {
  bad: 1,
  /** It updates a record. */
  stored: 2,
  unchanged: 4,
  /** A record with its id exists: one from before, or its own. */
  present: 8,
  /** It is in a cycle of references that cannot wait, so it is written together with the next row. */
  tied: 16,
  entered: 32,
  ordered: 64,
} as const;

const STEPS_A_TURN = 2 ** 17;

export interface Edge {
  readonly target: number;
  /** The position in its entity of the field that holds the reference. */
  readonly field: number;
  readonly canWait: boolean;
}

/** The rows of an import, numbered from 0 through all its files, and the references from one to another. */
export class RowGraph {
  readonly #flags = new NumberList(Uint8Array);
  /** A row's edges lie together, and end here. */
  readonly #edgeEnds = new NumberList();
  readonly #targets = new NumberList();
  readonly #fields = new NumberList();

  is(row: number, flag: number): boolean {
    return (this.#flags.get(row) & flag) !== 0;
  }

  mark(row: number, flag: number): void {
    this.#flags.set(row, this.#flags.get(row) | flag);
  }

  /** A tie ends once its rows are written. */
  isTied(row: number): boolean {
    return this.is(row, IS.tied) && !this.is(row, IS.present);
  }

  /** Called once for each row, in order. */
  addEdges(edges: readonly Edge[]): void {
    for (const { target, field, canWait } of edges) {
      if (this.is(target, IS.present) || target === this.#edgeEnds.length) continue;
      this.#targets.push(target);
      this.#fields.push(field * 2 + Number(canWait));
    }
    this.#edgeEnds.push(this.#targets.length);
  }

  /** The references of a row whose targets do not exist yet. */
  openEdges(row: number): Edge[] {
    const edges: Edge[] = [];
    for (let edge = this.#firstEdge(row); edge < this.#edgeEnds.get(row); edge++) {
      if (!this.is(this.#targets.get(edge), IS.present)) edges.push(this.#edge(edge));
    }
    return edges;
  }

  /** Marks as bad, and reports, each row that refers to a bad one, however indirectly. */
  async spreadFaults(report: (row: number, edge: Edge) => void): Promise<void> {
    // The edges into each target are chained, counting from 1.
    const [latest, earlier, sources, bad] = [new NumberList(), new NumberList(), new NumberList(), new NumberList()];
    for (let row = 0; row < this.#edgeEnds.length; row++) {
      if (row % STEPS_A_TURN === 0) await nextTurn();
      if (this.is(row, IS.bad)) bad.push(row);
      for (let edge = this.#firstEdge(row); edge < this.#edgeEnds.get(row); edge++) {
        sources.set(edge, row);
        earlier.set(edge, latest.get(this.#targets.get(edge)));
        latest.set(this.#targets.get(edge), edge + 1);
      }
    }
    for (let [next, steps] = [0, 0]; next < bad.length; next++) {
      const target = bad.get(next);
      for (let edge = this.is(target, IS.present) ? 0 : latest.get(target); edge; edge = earlier.get(edge - 1)) {
        if (++steps % (STEPS_A_TURN / 32) === 0) await nextTurn();
        const row = sources.get(edge - 1);
        if (this.is(row, IS.bad)) continue;
        this.mark(row, IS.bad);
        bad.push(row);
        report(row, this.#edge(edge - 1));
      }
    }
  }

  /** The rows to write, as the files have them, except that a target which cannot wait comes before its referrer. */
  async writeOrder(): Promise<NumberList> {
    const [order, stack, cursors] = [new NumberList(), new NumberList(), new NumberList()];
    // The rows on the stack that a row above them refers back to.
    const awaited = new Set<number>();
    const enter = (row: number): void => {
      this.mark(row, IS.entered);
      cursors.set(stack.length, this.#firstEdge(row));
      stack.push(row);
    };
    for (let [root, steps] = [0, 0]; root < this.#edgeEnds.length; root++) {
      if (!this.is(root, IS.bad | IS.unchanged | IS.entered)) enter(root);
      while (stack.length) {
        if (++steps % STEPS_A_TURN === 0) await nextTurn();
        const [row, edge] = [stack.get(stack.length - 1), cursors.get(stack.length - 1)];
        if (edge < this.#edgeEnds.get(row)) {
          cursors.set(stack.length - 1, edge + 1);
          const { target, canWait } = this.#edge(edge);
          if (canWait || this.is(target, IS.present | IS.ordered)) continue;
          if (this.is(target, IS.entered)) awaited.add(target);
          else enter(target);
        } else {
          stack.length--;
          awaited.delete(row);
          this.mark(row, IS.ordered | (awaited.size ? IS.tied : 0));
          order.push(row);
        }
      }
    }
    return order;
  }

  #firstEdge(row: number): number {
    return row ? this.#edgeEnds.get(row - 1) : 0;
  }

  #edge(edge: number): Edge {
    const field = this.#fields.get(edge);
    return { target: this.#targets.get(edge), field: field >>> 1, canWait: field % 2 === 1 };
  }
}
