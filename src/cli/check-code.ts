import { didYouMean } from '../base/suggest.ts';
import { hasType } from '../graphql/custom/model-types.ts';
import type { Model } from '../model/model.ts';
import { OWNER } from '../model/roles/check-roles.ts';
import { checkOptions, type TenantQLOptions } from '../server/options.ts';

/**
 * Holds the vendor's code against the models of the files, given by name. A name that none of them has is only warned
 * of, since a tenant that comes through the admin API may have it.
 */
export function checkCode(
  options: TenantQLOptions,
  named: ReadonlyMap<string, Model>,
): { faults: string[]; warnings: string[] } {
  const custom = checkOptions(options);
  const models = [...named.values()];
  const entities = models.flatMap(({ entityKeys }) => entityKeys.names);
  const roles = [OWNER, ...models.flatMap((model) => [...model.roles.keys()])];
  const faults = [...named].flatMap(([name, model]) =>
    (custom?.clashesIn(model) ?? []).map((clash) => `${name} and typeDefs both have ${clash.name}. Rename one.`),
  );
  const warnings: string[] = [];
  for (const name of Object.keys(options.hooks ?? {})) {
    if (name !== '*' && !models.some(({ entityKeys }) => entityKeys.get(name)))
      warnings.push(`hooks.${name} is for an entity that no model file has.${didYouMean(name, entities)}`);
  }
  for (const { coordinate, needs, roles: allowed } of custom?.all ?? []) {
    for (const { name, isInput } of needs.filter((need) => !models.some((model) => hasType(model, need)))) {
      const type = `${isInput ? 'input' : 'output'} type ${name}`;
      warnings.push(`${coordinate} needs the ${type}, which no model file gives it.${didYouMean(name, entities)}`);
    }
    for (const role of allowed.filter((each) => !roles.includes(each)))
      warnings.push(`${coordinate} allows the role "${role}", which no model file has.${didYouMean(role, roles)}`);
  }
  return { faults, warnings: models.length ? [...new Set(warnings)].map((warning) => `Warning: ${warning}`) : [] };
}
