import { type ErrorCode, type Path, quote, refusal } from '../../../base/errors.ts';
import { asList, type Json } from '../../../base/json.ts';
import { mapInSlices } from '../../../base/time-slice.ts';
import { type Field, leafOf, type Values } from '../../../fields/field.ts';
import { ID } from '../../../fields/system-fields.ts';
import type { Inverse } from '../../../model/model.ts';
import { allOf, EVERYTHING, isIn } from '../../../plan/filter.ts';
import { type ChildWrite, NESTED_VERBS, type NestedVerb } from '../../../plan/nested-writes.ts';
import { planRead } from '../../../plan/plan-page.ts';
import { NO_INPUT } from '../../../plan/plan-write.ts';
import { checkVersion } from '../conflicts.ts';
import { writeWithin } from '../inner-writes.ts';
import { type Change, type Road, recordOf, type Write } from '../write.ts';

interface Child extends ChildWrite {
  readonly parentId: string;
}

/** Takes nested writes down the same road. The children of all the parents go together, an inverse and a verb at a time. */
export async function writeChildren(write: Write, changes: readonly Change[], run: Road): Promise<void> {
  const { access, commit } = write;
  const parents = changes.filter(({ input }) => input.nested);
  for (const inverse of new Set(parents.flatMap(({ input }) => [...(input.nested?.keys() ?? [])]))) {
    for (const verb of NESTED_VERBS) {
      const children: Child[] = [];
      for (const parent of parents) {
        const parentId = recordOf(parent)?.id ?? '';
        for (const child of parent.input.nested?.get(inverse)?.[verb] ?? []) children.push({ ...child, parentId });
        // One input may go to thousands of parents.
        if (children.length > commit.quota.recordsLeft) commit.quota.spend(children.length);
      }
      if (!children.length) continue;
      const source = access.entity(inverse.source);
      if (!source.grants[verb])
        refuse('FORBIDDEN', children.slice(0, 1), 'role', () => `this role may not ${verb} ${source.name} records.`);
      const find = (inner: Write): Promise<Change[]> =>
        verb === 'create' ? newChildren(inner, inverse, children) : storedChildren(inner, inverse, verb, children);
      const written = await run({ find }, writeWithin(write, source));
      if (verb === 'create' && source.grants.create?.set?.has(leafOf(inverse.path))) {
        const strays = children.filter((child, index) => !belongs(written[index]?.values, inverse, child));
        refuse('FORBIDDEN', strays, 'set', () => `this role creates ${source.name} records only for another parent.`);
      }
    }
  }
}

function newChildren({ planner, issues }: Write, inverse: Inverse, children: readonly Child[]): Promise<Change[]> {
  const field = leafOf(inverse.path);
  return mapInSlices(children, ({ input: given, at, parentId }) => {
    const input = planner.match(given, at, issues);
    const own = input.given.get(field) ?? null;
    if (!field.list && own !== null && String(own) !== parentId)
      issues.add([...at, field.name], 'parent', 'the parent decides it. Leave it out.');
    input.given.set(field, withParent(field, own, parentId));
    return { action: 'create', input, issues };
  });
}

/** What is no list is left for the field's own check to refuse. */
function withParent({ list }: Field, own: unknown, parentId: string): unknown {
  if (!list) return parentId;
  if (!Array.isArray(own)) return own ?? [parentId];
  return own.some((id) => String(id) === parentId) ? own : [...own, parentId];
}

async function storedChildren(
  { entity, access, planner, issues, commit }: Write,
  inverse: Inverse,
  action: Exclude<NestedVerb, 'create'>,
  children: readonly Child[],
): Promise<Change[]> {
  const { reader } = commit.store;
  const ids = [...new Set(children.map(({ id = '' }) => id))];
  const visible = allOf(isIn({ path: [ID] }, ids), access.visible(entity));
  const found = await reader.rows(planRead(entity.name, visible, ids.length));
  const rows = new Map<string | undefined, (typeof found)[number]>(found.map((row) => [row.record.id, row]));
  const strangers = children.filter((child) => !belongs(rows.get(child.id)?.record, inverse, child));
  refuse('NOT_FOUND', strangers, 'parent', ({ id }) => `the parent has no ${entity.name} with the id ${quote(id)}.`);

  const rule = access.rule(entity, action);
  const outside = rule === EVERYTHING ? undefined : await reader.missing({ entity: entity.name, filter: rule }, ids);
  const forbidden = children.filter(({ id = '' }) => outside?.has(id));
  refuse('FORBIDDEN', forbidden, 'where', () => `this role may not ${action} this ${entity.name}.`);

  const seen = new Set<string | undefined>();
  return mapInSlices(children, ({ id, at, input: given, relative, ifVersion }) => {
    if (seen.has(id)) issues.add(at, 'duplicate', `an earlier ${action} is for the same ${entity.name}.`);
    seen.add(id);
    const before = rows.get(id);
    checkVersion(before?.record, ifVersion, at);
    const inside: Path = [...at, 'input'];
    const input = action === 'delete' ? { ...NO_INPUT, at } : planner.match(given, inside, issues, relative);
    return { action, input, issues, before };
  });
}

function belongs(values: Values | undefined, { path }: Inverse, { parentId }: Child): boolean {
  return asList<Json>(values?.[leafOf(path).name] ?? []).includes(parentId);
}

function refuse(code: ErrorCode, children: readonly Child[], rule: string, say: (child: Child) => string): void {
  const issues = children.map((child) => ({ path: child.at, rule, message: say(child) }));
  if (issues.length) throw refusal(code, issues);
}
