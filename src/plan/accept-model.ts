import type { Limits } from '../base/limits.ts';
import { finish, type Steps } from '../base/steps.ts';
import { type Bases, type CheckedModel, checkModel } from '../model/check-model.ts';
import type { Model } from '../model/model.ts';
import type { Source } from '../model/source.ts';
import { checkRule } from './plan-rule.ts';

/** The whole check of a model, its row rules included, as the one to follow `current`. A model that passes compiles. */
export function acceptModel(source: Source, bases: Bases, limits: Limits, current?: Model): CheckedModel {
  return finish(acceptModelInSteps(source, bases, limits, current));
}

export function acceptModelInSteps(source: Source, bases: Bases, limits: Limits, current?: Model): Steps<CheckedModel> {
  return checkModel(source, bases, {
    limits,
    current,
    checkRule: (model, entity, where, issues) => checkRule(model, entity, where, limits, issues),
  });
}
