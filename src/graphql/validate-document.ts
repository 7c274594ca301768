import {
  type ASTVisitor,
  type DocumentNode,
  type GraphQLError,
  type GraphQLSchema,
  getNamedType,
  isInputObjectType,
  type ObjectValueNode,
  specifiedRules,
  type ValidationContext,
  ValuesOfCorrectTypeRule,
  validate,
} from 'graphql';
import { asOneRule } from './as-one-rule.ts';
import { inputFactsOf } from './input-facts.ts';
import { sizeOf } from './parse-document.ts';

// A suggestion compares the wrong name with every right one, at a cost of its length squared for each.
const MOST_COST_OF_SUGGESTIONS = 3_000;
const MOST_TOKENS_TO_VALIDATE_TWICE = 5_000;

const RULES = [
  asOneRule(specifiedRules.map((rule) => (rule === ValuesOfCorrectTypeRule ? valuesOfCorrectType : rule))),
];

/** What is valid is remembered for each schema, and goes when the schema or the document does. */
const valid = new WeakMap<GraphQLSchema, WeakSet<DocumentNode>>();

export function isValid(schema: GraphQLSchema, document: DocumentNode): boolean {
  return !faultsOf(schema, document, 1).length;
}

/** graphql-js's validation, which suggests names only where finding them is quick. */
export function validateDocument(schema: GraphQLSchema, document: DocumentNode): readonly GraphQLError[] {
  const errors = faultsOf(schema, document);
  if (!errors.length || sizeOf(document).tokens > MOST_TOKENS_TO_VALIDATE_TWICE) return errors;
  const cost = errors.reduce((sum, error) => sum + culpritOf(error).length ** 2, 0);
  return cost > MOST_COST_OF_SUGGESTIONS ? errors : validate(schema, document, RULES);
}

function faultsOf(schema: GraphQLSchema, document: DocumentNode, maxErrors?: number): readonly GraphQLError[] {
  if (valid.get(schema)?.has(document)) return [];
  const errors = validate(schema, document, RULES, { hideSuggestions: true, maxErrors });
  if (!errors.length) valid.set(schema, (valid.get(schema) ?? new WeakSet()).add(document));
  return errors;
}

function culpritOf({ nodes: [node] = [] }: GraphQLError): string {
  if (node && 'name' in node) return node.name?.value ?? '';
  return node && 'value' in node ? String(node.value) : '';
}

/** The rule walks every field of a type for each object that is written, even `{}`. It need not where none is missing. */
function valuesOfCorrectType(context: ValidationContext): ASTVisitor {
  const rule = ValuesOfCorrectTypeRule(context) as { ObjectValue(node: ObjectValueNode): unknown };
  return {
    ...rule,
    ObjectValue(node) {
      const type = getNamedType(context.getInputType());
      if (!isInputObjectType(type) || type.isOneOf) return rule.ObjectValue(node);
      const given = new Set(node.fields.map(({ name }) => name.value));
      return inputFactsOf(type).required.every(({ name }) => given.has(name)) ? undefined : rule.ObjectValue(node);
    },
  };
}
