import { type ApiError, badInput, quote } from '../../base/errors.ts';
import { Issues } from '../../base/issues.ts';
import type { Limits } from '../../base/limits.ts';
import { finishInSlices } from '../../base/steps.ts';
import { giveWay, inSlices } from '../../base/time-slice.ts';
import type { Field } from '../../fields/field.ts';
import { Pacing } from '../../fields/pacing.ts';
import { entityOf, referencesOf } from '../../model/model.ts';
import { EVERYTHING } from '../../plan/filter.ts';
import { type Shape, type Table, valueName } from '../../plan/layout.ts';
import { linksIn } from '../../plan/links.ts';
import { UniqueRule } from '../../plan/unique-rule.ts';
import { wholeValuesCheck } from '../../plan/whole-record.ts';
import { DuplicateKey } from '../../store/connection/failures.ts';
import { uniqueSpec } from '../../store/documents/indexes.ts';
import { Mirror } from '../../store/documents/mirror.ts';
import type { Maintenance, Pass, Visited } from '../../store/maintenance/maintenance.ts';
import { atLine, type EntryOf, type Line } from './entries.ts';

// For one record, which many writes may have built up.
const MOST_PATTERN_MS = 10_000;
const IDS_AT_ONCE = 10_000;

type RecordLine = Line<EntryOf<'record'>>;

/** Checks a backup's records, and stores them in a home that is not being served. */
export class RecordLoader {
  readonly #maintenance: Maintenance;
  readonly #shape: Shape;
  readonly #limits: Limits;
  readonly #tables: ReadonlyMap<string, Table>;

  constructor(maintenance: Maintenance, shape: Shape, limits: Limits) {
    this.#maintenance = maintenance;
    this.#shape = shape;
    this.#limits = limits;
    this.#tables = new Map(shape.layout.tables.map((table) => [valueName(table), table]));
  }

  /** `confirm` runs before each commit, and may throw. */
  async load(lines: readonly RecordLine[], confirm: () => Promise<void>): Promise<void> {
    for (const name of new Set(lines.map(({ entry }) => entry.entity))) {
      const own = lines.filter(({ entry }) => entry.entity === name);
      const table = this.#tables.get(name);
      if (!table) throw atLine(own[0]?.number ?? 0, badInput(['entity'], 'unknown', `unknown entity ${quote(name)}.`));
      await this.#check(table, own);
      await this.#insert(table, own, confirm);
    }
  }

  /** For when all are stored, since a record may refer to a later one. */
  checkReferences(): Pass[] {
    return this.#shape.layout.tables.flatMap((table): Pass[] => {
      const paths = table.removed ? [] : referencesOf(entityOf(this.#shape.model, table.name).fields);
      const fields = [...new Set(paths.flatMap((path) => path.slice(0, 1)))];
      const asItIs = new Mirror(table, table, (values) => values);
      const step: Pass['step'] = (last) =>
        this.#maintenance.visit(table, asItIs, last, async (visited) => {
          await this.#findTargets(table, fields, visited);
          return { last: visited.at(-1)?.id, count: 0 };
        });
      return fields.length ? [{ name: `${table.key} references`, step }] : [];
    });
  }

  async #check(table: Table, lines: readonly RecordLine[]): Promise<void> {
    const [check, pacing] = [wholeValuesCheck(this.#shape, table), new Pacing()];
    for (const { number, entry } of lines) {
      const issues = new Issues(MOST_PATTERN_MS);
      try {
        pacing.begin();
        await finishInSlices(check(entry.values, { issues, limits: this.#limits, pacing }));
        if (pacing.hasPostponed) await pacing.runPostponed();
        issues.throwIfAny();
      } catch (error) {
        throw atLine(number, error);
      }
      const pause = giveWay();
      if (pause) await pause;
    }
  }

  async #insert(table: Table, lines: readonly RecordLine[], confirm: () => Promise<void>): Promise<void> {
    try {
      const records = lines.map(({ entry }) => entry);
      await this.#maintenance.insertWhole(table, records, confirm);
    } catch (error) {
      throw error instanceof DuplicateKey
        ? atLine(lines[error.position]?.number ?? 0, this.#repeat(table, error))
        : error;
    }
  }

  #repeat(table: Table, { index: name }: DuplicateKey): ApiError {
    const indexes = table.removed ? [] : entityOf(this.#shape.model, table.name).indexes;
    const index = indexes.find((each) => each.unique && uniqueSpec(table, each).name === name);
    const what = index ? new UniqueRule(index.keys.map(({ path }) => path)).name : 'id';
    return badInput([], 'unique', `an earlier ${table.name} has the same ${what}.`);
  }

  async #findTargets(table: Table, fields: readonly Field[], visited: readonly Visited[]): Promise<void> {
    const reading = { issues: new Issues(), limits: this.#limits };
    // By target entity and id, a record that refers to it.
    const wanted = new Map<string, Map<string, string>>();
    await inSlices(visited, (record) => {
      for (const { to, id } of linksIn(fields, record.carry(reading), []))
        wanted.set(to, (wanted.get(to) ?? new Map()).set(id, record.id));
    });
    for (const [entity, sources] of wanted) {
      const ids = [...sources.keys()];
      for (let from = 0; from < ids.length; from += IDS_AT_ONCE) {
        const reader = this.#maintenance.readerFor(this.#shape.layout);
        const [id] = await reader.missing({ entity, filter: EVERYTHING }, ids.slice(from, from + IDS_AT_ONCE));
        if (id === undefined) continue;
        const source = `The backup's ${table.name} ${quote(sources.get(id))}`;
        throw badInput([], 'to', `${source} refers to the ${entity} ${quote(id)}, which it does not hold.`);
      }
    }
  }
}
