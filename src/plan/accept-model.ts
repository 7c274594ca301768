import type { Limits } from '../base/limits.ts';
import { finish, type Steps } from '../base/steps.ts';
import { type CheckedModel, checkModel } from '../model/check/check-model.ts';
import type { Precedents } from '../model/check/precedents.ts';
import type { Model } from '../model/model.ts';
import type { Bases } from '../model/read-layers.ts';
import type { Source } from '../model/source.ts';
import { checkRule } from './plan-rule.ts';

interface Setting {
  /** The model that this one is to follow. */
  readonly current?: Model;
  readonly precedents?: Precedents;
}

/** The whole check of a model, its row rules included. A model that passes compiles. */
export function acceptModel(source: Source, bases: Bases, limits: Limits, setting?: Setting): CheckedModel {
  return finish(acceptModelInSteps(source, bases, limits, setting));
}

export function acceptModelInSteps(
  source: Source,
  bases: Bases,
  limits: Limits,
  setting?: Setting,
): Steps<CheckedModel> {
  return checkModel(source, bases, { ...setting, limits, checkRule });
}
