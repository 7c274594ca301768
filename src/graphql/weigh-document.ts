import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  Kind,
  type OperationDefinitionNode,
  type SelectionNode,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';
import { type Limits, limitExceeded } from '../base/limits.ts';

const STEPS_FOR_EACH_TOKEN = 10;
const STEPS_ALWAYS_ALLOWED = 200_000;
// Printing a value, to compare it, takes about this many of its characters for a step.
const CHARACTERS_IN_A_STEP = 20;
// Far past any real document, and well within the stack of validation.
const DEEPEST_SPREADS = 200;

/** What an operation comes to, once each fragment is written out wherever it is spread. */
interface Size {
  tokens: number;
  characters: number;
  readonly variables: Map<string, number>;
}

export interface Weight {
  /** About how much comparing validation will do. */
  readonly steps: number;
  /** How often each operation uses each variable. */
  readonly uses: ReadonlyMap<OperationDefinitionNode, ReadonlyMap<string, number>>;
}

/** The fields that answer under one object, by their key. */
interface Merged {
  readonly fields: Map<string, Map<FieldNode, number>>;
  readonly spreads: Set<string>;
  /** Validation compares them again for each inline fragment around them. */
  repeats: number;
}

/**
 * Refuses a document that is too deep, or whose fragments or repeated fields multiply, before validation meets it.
 * It follows no schema, and it stops at the first limit, so its own cost is within the limits too.
 */
export function weighDocument(document: DocumentNode, limits: Limits): Weight {
  return new Scales(document, limits).weigh();
}

class Scales {
  readonly #document: DocumentNode;
  readonly #limits: Limits;
  readonly #fragments = new Map<string, FragmentDefinitionNode>();
  /** The fragments being written out. Validation will report one that spreads itself. */
  readonly #open = new Set<string>();
  #size: Size = { tokens: 0, characters: 0, variables: new Map() };
  #steps = 0;

  constructor(document: DocumentNode, limits: Limits) {
    this.#document = document;
    this.#limits = limits;
    for (const definition of document.definitions) {
      if (definition.kind === Kind.FRAGMENT_DEFINITION) this.#fragments.set(definition.name.value, definition);
    }
  }

  weigh(): Weight {
    const uses = new Map<OperationDefinitionNode, ReadonlyMap<string, number>>();
    for (const definition of this.#document.definitions) {
      if (!('selectionSet' in definition)) continue;
      this.#size = { tokens: 0, characters: 0, variables: new Map() };
      const isOperation = definition.kind === Kind.OPERATION_DEFINITION;
      // A fragment's depth counts where it is spread.
      this.#measure(definition.selectionSet, isOperation ? 1 : Number.NEGATIVE_INFINITY);
      this.#compare([definition.selectionSet], 1);
      if (isOperation) uses.set(definition, this.#size.variables);
    }
    return { steps: this.#steps, uses };
  }

  #measure({ selections }: SelectionSetNode, depth: number, nesting = 0): void {
    if (nesting > DEEPEST_SPREADS) throw limitExceeded(this.#limits, 'DEPTH', 'The query is nested too deeply');
    for (const selection of selections) {
      this.#count(0);
      for (const value of valuesIn(selection)) this.#measureValue(value);
      if (selection.kind === Kind.FIELD) {
        if (depth > this.#limits.DEPTH) throw limitExceeded(this.#limits, 'DEPTH', 'The query is nested too deeply');
        // Tools unwrap a type through many levels, whatever the limit. A response's budget bounds what that costs.
        const below = selection.name.value.startsWith('__') ? Number.NEGATIVE_INFINITY : depth + 1;
        if (selection.selectionSet) this.#measure(selection.selectionSet, below, nesting + 1);
      } else if (selection.kind === Kind.INLINE_FRAGMENT) {
        this.#measure(selection.selectionSet, depth, nesting + 1);
      } else {
        const name = selection.name.value;
        const fragment = this.#fragments.get(name);
        if (!fragment || this.#open.has(name)) continue;
        this.#open.add(name);
        this.#measure(fragment.selectionSet, depth, nesting + 1);
        this.#open.delete(name);
      }
    }
  }

  #measureValue(value: ValueNode): void {
    const { variables } = this.#size;
    this.#count(textOf(value).length);
    if (value.kind === Kind.VARIABLE) variables.set(value.name.value, (variables.get(value.name.value) ?? 0) + 1);
    for (const member of membersOf(value)) this.#measureValue(member);
  }

  #count(characters: number): void {
    const size = this.#size;
    size.characters += characters;
    if (++size.tokens > this.#limits.TOKENS)
      throw limitExceeded(this.#limits, 'TOKENS', 'With its fragments written out, the query has too many tokens');
    if (size.characters > this.#limits.BODY)
      throw limitExceeded(this.#limits, 'BODY', 'With its fragments written out, the query has too many bytes');
    this.#step(1);
  }

  /** Validation compares each pair of fields that share a key, with their arguments, and each pair of fragments. */
  #compare(sets: readonly SelectionSetNode[], repeats: number, nesting = 0): void {
    const merged: Merged = { fields: new Map(), spreads: new Set(), repeats };
    for (const set of sets) this.#merge(set, merged, repeats);
    this.#step(merged.spreads.size * (merged.spreads.size / 2 + merged.fields.size) * merged.repeats);
    for (const alike of merged.fields.values()) {
      const weight = [...alike.values()].reduce((sum, each) => sum + each, 0);
      this.#step(((alike.size - 1) / 2) * weight * merged.repeats);
      const below = [...alike.keys()].flatMap(({ selectionSet }) => selectionSet ?? []);
      // Only a fragment that spreads itself goes deeper than `#measure` did.
      if (below.length && nesting < DEEPEST_SPREADS) this.#compare(below, merged.repeats, nesting + 1);
    }
  }

  #merge({ selections }: SelectionSetNode, merged: Merged, repeats: number): void {
    merged.repeats = Math.max(merged.repeats, repeats);
    this.#step(selections.length);
    for (const selection of selections) {
      if (selection.kind === Kind.FIELD) {
        const key = (selection.alias ?? selection.name).value;
        const weight = valuesIn(selection).reduce((sum, value) => sum + weightOf(value), 1);
        merged.fields.set(key, (merged.fields.get(key) ?? new Map()).set(selection, weight));
      } else if (selection.kind === Kind.INLINE_FRAGMENT) {
        this.#merge(selection.selectionSet, merged, repeats + 1);
      } else if (!merged.spreads.has(selection.name.value)) {
        merged.spreads.add(selection.name.value);
        const fragment = this.#fragments.get(selection.name.value);
        if (fragment) this.#merge(fragment.selectionSet, merged, repeats);
      }
    }
  }

  #step(steps: number): void {
    this.#steps += steps;
    if (this.#steps <= Math.max(this.#limits.TOKENS * STEPS_FOR_EACH_TOKEN, STEPS_ALWAYS_ALLOWED)) return;
    throw limitExceeded(this.#limits, 'TOKENS', 'The query repeats fields or fragments more than its tokens allow');
  }
}

function valuesIn(selection: SelectionNode): ValueNode[] {
  const holders = [...(selection.kind === Kind.FIELD ? [selection] : []), ...(selection.directives ?? [])];
  return holders.flatMap((holder) => holder.arguments?.map(({ value }) => value) ?? []);
}

function membersOf(value: ValueNode): readonly ValueNode[] {
  if (value.kind === Kind.OBJECT) return value.fields.map((field) => field.value);
  return value.kind === Kind.LIST ? value.values : [];
}

function textOf(value: ValueNode): string {
  return 'value' in value ? String(value.value) : '';
}

/** A comparison prints the value, which costs several times what comparing two names does. */
function weightOf(value: ValueNode): number {
  return membersOf(value).reduce(
    (sum, member) => sum + weightOf(member),
    4 + textOf(value).length / CHARACTERS_IN_A_STEP,
  );
}
