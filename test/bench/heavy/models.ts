// Model changes and their refusals. A plan checks a model as a change does, and leaves the tenant as it was.
import { LARGEST_MODEL } from './records.ts';
import { admin, named, repeat, times } from './requests.ts';

const change = (operation) => (make) => (_, tenant) => admin(operation, { tenant, model: make() });
const apply = change(
  'mutation ($tenant: ID!, $model: JSON!) { applyModel(tenant: $tenant, model: $model) { version } }',
);
const plan = change('query ($tenant: ID!, $model: JSON!) { planModel(tenant: $tenant, model: $model) { ok } }');

const withFields = (fields, more = {}) => ({ entities: { E: { fields, ...more } } });
const long = (letter) => letter.repeat(90);
const yamlFields = (count, indent) => times(count, (n) => `${indent}f${n}: int\n`).join('');
const everyGrant = named(11, 'E', { read: { except: 'f0' }, create: true, update: true, delete: true });

export const MODELS = [
  {
    name: 'model-largest',
    model: LARGEST_MODEL,
    request: apply(() => ({ entities: named(11, 'E', { fields: named(500, 'f', { type: 'int', min: 0 }) }) })),
  },
  {
    name: 'model-largest-yaml',
    request: plan(
      () => `entities:\n${times(11, (n) => `  E${n}:\n    fields:\n${yamlFields(500, '      ')}`).join('')}`,
    ),
  },
  { name: 'model-roles', request: plan(() => ({ ...LARGEST_MODEL, roles: named(100, 'r', everyGrant) })) },
  {
    name: 'model-patterns',
    request: plan(() => withFields(named(120, 'f', { type: 'string', pattern: '\\pL{1,1000}' }))),
  },
  {
    name: 'model-enums',
    request: plan(() => withFields(named(11, 'f', { type: 'enum', values: times(5_000, (n) => `v${n}`) }))),
  },
  {
    name: 'model-indexes',
    request: plan(() => withFields({ a: 'int' }, { indexes: times(60_000, () => ({ fields: ['a'] })) })),
  },
  { name: 'model-too-many-fields', request: apply(() => withFields(named(200_000, 'f', 'int'))) },
  {
    name: 'model-too-many-members',
    request: apply(() => withFields({ a: { type: 'object', fields: named(200_000, 'f', 'int') } })),
  },
  { name: 'model-too-many-entities', request: apply(() => ({ entities: named(300_000, 'E', 0) })) },
  {
    name: 'model-many-interfaces',
    request: plan(() => ({ ...withFields({ a: 'int' }), interfaces: named(100_000, 'I', {}) })),
  },
  {
    name: 'model-too-many-roles',
    request: apply(() => ({ ...withFields({ a: 'int' }), roles: named(300_000, 'r', 0) })),
  },
  { name: 'model-too-much-yaml', request: apply(() => `entities:\n E:\n  fields:\n${yamlFields(33_000, '   ')}`) },
  { name: 'model-dense-yaml', request: apply(() => `entities: [${repeat(170_000, () => '1,')}]`) },
  {
    name: 'model-misspelt',
    request: apply(() =>
      withFields(named(500, long('f'), 'int'), { indexes: times(200, (n) => ({ fields: [`${long('g')}${n}`] })) }),
    ),
  },
];
