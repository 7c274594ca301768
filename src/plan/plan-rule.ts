import type { Path } from '../base/errors.ts';
import { Issues } from '../base/issues.ts';
import type { Json } from '../base/json.ts';
import type { Limits } from '../base/limits.ts';
import { type Behaviour, Misfit } from '../fields/field-type.ts';
import { type Claims, checkLiteral, claimPath, findClaim, fitClaim } from '../model/claims.ts';
import { atInstant, clockMisfit, isClock, SOME_INSTANT } from '../model/clock.ts';
import type { Entity, Model } from '../model/model.ts';
import { EVERYTHING, type Filter, NOTHING } from './filter.ts';
import { FilterPlanner } from './plan-filter.ts';

/** A claim's value, which must never be read as the name of another claim. */
class Claimed {
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }
}

/** Plans a row rule, which sees the whole model. With no claims, it only checks the rule. */
class RulePlanner extends FilterPlanner {
  readonly #claims: Claims | undefined;
  readonly #limits: Limits;
  readonly #now: number;

  constructor(model: Model, limits: Limits, issues: Issues, claims?: Claims, now = SOME_INSTANT) {
    super({ model, limits, visible: () => EVERYTHING }, issues);
    this.#claims = claims;
    this.#limits = limits;
    this.#now = now;
  }

  override resolve(input: unknown): unknown {
    const path = claimPath(input);
    if (path === undefined || !this.#claims) return input;
    const claim = findClaim(this.#claims, path);
    return Array.isArray(claim) ? claim.map((item) => new Claimed(item)) : new Claimed(claim);
  }

  override operand(parse: Behaviour['parse'], input: unknown, at: Path): Json | undefined {
    if (isClock(input)) {
      const time = parse(atInstant(input, this.#now), this.#limits);
      if (!(time instanceof Misfit)) return time;
      this.issues.add(at, 'type', clockMisfit(input));
      return undefined;
    }
    const path = claimPath(input);
    if (path === undefined && !(input instanceof Claimed)) {
      checkLiteral(input, at, this.issues);
      return super.operand(parse, input, at);
    }
    if (!this.#claims) return undefined;
    const claim = input instanceof Claimed ? input.value : findClaim(this.#claims, path ?? '');
    const fitted = fitClaim(this.#claims, claim, (form) => {
      const value = parse(form, this.#limits);
      return value instanceof Misfit ? undefined : value;
    });
    if (!fitted) this.issues.add(at, 'claim', 'the claim does not fit.');
    return fitted?.value;
  }

  // `{ward: {eq: }}` in YAML, or any other half-written rule, must not turn into "every record".
  override lost(at: Path): Filter {
    if (at.length && !['some', 'none'].includes(String(at.at(-1)))) {
      this.issues.add(at, 'condition', 'this part of the rule is empty. Fill it in, or remove it.');
    }
    return EVERYTHING;
  }
}

export function checkRule(model: Model, entity: Entity, where: unknown, limits: Limits, issues: Issues): void {
  new RulePlanner(model, limits, issues).where(entity, [], where, []);
}

/** A rule whose claim is missing or does not fit matches nothing at all, even under `not`. */
export function planRule(
  model: Model,
  entity: Entity,
  where: unknown,
  limits: Limits,
  claims: Claims,
  now: number,
): Filter {
  const issues = new Issues();
  const filter = new RulePlanner(model, limits, issues, claims, now).where(entity, [], where, []);
  return issues.list.length ? NOTHING : filter;
}
