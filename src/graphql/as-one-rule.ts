import {
  type ASTNode,
  type ASTVisitFn,
  type ASTVisitor,
  BREAK,
  getEnterLeaveForKind,
  type Kind,
  type ValidationRule,
} from 'graphql';

type Visit = ASTVisitFn<ASTNode>;

interface Running {
  readonly visitor: ASTVisitor;
  /** The node that it does not look into, or `BREAK` once it has seen enough. */
  skipping: unknown;
}

interface Step {
  readonly rule: Running;
  readonly enter?: Visit;
  readonly leave?: Visit;
}

/**
 * Runs validation rules side by side, as graphql-js does. That first asks each rule about every kind of node, which is
 * half the cost of validating a small document. This asks about a kind when it meets one.
 */
export function asOneRule(rules: readonly ValidationRule[]): ValidationRule {
  return (context) => {
    const running = rules.map((rule): Running => ({ visitor: rule(context), skipping: undefined }));
    const byKind = new Map<Kind, Step[]>();
    const stepsAt = ({ kind }: ASTNode): Step[] => byKind.get(kind) ?? findSteps(kind);
    const findSteps = (kind: Kind): Step[] => {
      const steps: Step[] = [];
      for (const rule of running) {
        const { enter, leave } = getEnterLeaveForKind(rule.visitor, kind);
        if (enter || leave) steps.push({ rule, enter, leave });
      }
      byKind.set(kind, steps);
      return steps;
    };
    return {
      enter(...place: Parameters<Visit>): void {
        const [node] = place;
        for (const { rule, enter } of stepsAt(node)) {
          const result = rule.skipping ? undefined : enter?.apply(rule.visitor, place);
          if (result === false) rule.skipping = node;
          else if (result === BREAK) rule.skipping = BREAK;
        }
      },
      leave(...place: Parameters<Visit>): void {
        const [node] = place;
        for (const { rule, leave } of stepsAt(node)) {
          if (rule.skipping === node) rule.skipping = undefined;
          else if (!rule.skipping && leave?.apply(rule.visitor, place) === BREAK) rule.skipping = BREAK;
        }
      },
    };
  };
}
