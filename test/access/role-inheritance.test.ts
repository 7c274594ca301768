import { expect, test } from 'vitest';
import { resolveLimits } from '../../src/base/limits.ts';
import { Precedents } from '../../src/model/check/precedents.ts';
import { acceptModel } from '../../src/plan/accept-model.ts';
import { diffRoles } from '../../src/plan/diff-roles.ts';
import { ADMIN_KEY, useServer } from '../support/server.ts';

const server = await useServer();

const LIMITS = resolveLimits();
const THING = { fields: { name: 'string' } };
const READ = { read: true };
const STAR = { '*': { ...THING, apiName: 'Star' } };
const ROLES = {
  manager: { _extends: 'rep', _customize: true, '*': READ },
  rep: { Deal: { read: true, update: true }, SALARIES: {} },
  director: { _extends: 'manager' },
};

function accept(roles, tenant = {}, precedents = undefined, more = {}) {
  const value = { entities: { Deal: THING, Salary: THING, Note: THING, ...more }, roles };
  const bases = new Map([['crm', { label: 'base', value }]]);
  return acceptModel({ label: 'model', value: { extends: 'crm', ...tenant } }, bases, LIMITS, { precedents }).model;
}

function summaryOf({ entities, mayCustomize }) {
  const grants = entities.map(({ name, grants }) => `${name}:${Object.keys(grants).map(([letter]) => letter)}`);
  return [...grants, ...(mayCustomize ? ['customize'] : [])].join(' ');
}

test.each([
  ['as the base has it', {}, 'Deal:r,u Note:r customize'],
  ["with the tenant's entity", { entities: { Site: THING } }, 'Deal:r,u Note:r Site:r customize'],
  ['after a change of its grandparent', { roles: { rep: { Deal: READ, Note: {} } } }, 'Deal:r customize'],
  ['with an entity replaced', { roles: { director: { Deal: { delete: true } } } }, 'Deal:d Note:r customize'],
  ['with both options replaced', { roles: { director: { '*': {}, _customize: false } } }, 'Deal:r,u'],
  ['with another parent', { roles: { director: { _extends: 'own' }, own: { Note: READ } } }, 'Note:r'],
  [
    "beside the tenant's entities that answer to its keys",
    { entities: { Extends: THING, Customize: THING, ...STAR } },
    'Deal:r,u Note:r Extends:r Customize:r Star:r customize',
  ],
  [
    "beside the tenant's entity that takes a key of the base's",
    { entities: { SALARIES: { ...THING, apiName: 'Pay' } } },
    'Deal:r,u Note:r customize',
  ],
])('a role that extends another, %s', (_, tenant, expected) => {
  for (const precedents of [undefined, new Precedents(LIMITS)])
    expect(summaryOf(accept(ROLES, tenant, precedents).roles.get('director'))).toBe(expected);
});

test('an entity that answers to one of the keys keeps its grants', () => {
  const entities = { Extends: THING, Customize: THING, ...STAR };
  const roles = { old: { _extends: READ, _customize: READ, '*': READ } };
  const named = { old: { ...roles.old, '*': { read: { fields: ['name'] } } } };
  for (const model of [
    accept(roles, {}, undefined, entities),
    accept({}, { entities, roles }),
    accept(named, { entities }),
  ])
    expect(summaryOf(model.roles.get('old'))).toBe('Extends:r Customize:r Star:r');
});

test('an inherited rule holds, and the wildcard reaches an entity that comes later', async () => {
  const roles = { ...ROLES, rep: { Deal: { read: { where: { name: { eq: 'a' } } } } } };
  const tenant = await server.tenant({ entities: { Deal: THING }, roles });
  await tenant.query('mutation { createManyDeals(inputs: [{ name: "a" }, { name: "b" }]) { id } }');
  await tenant.apply({ entities: { Deal: THING, Site: THING }, roles });
  const director = tenant.as(ADMIN_KEY, { 'x-role': 'director' });
  expect(await director.query('{ deals { totalCount } sites { totalCount } }')).toEqual({
    deals: { totalCount: 1 },
    sites: { totalCount: 0 },
  });
});

test('anonymous does not inherit _customize', () => {
  const { roles } = accept({ ...ROLES, anonymous: { _extends: 'manager' } });
  expect(summaryOf(roles.get('anonymous'))).toBe('Deal:r,u Note:r');
});

test.each([
  [{ a: { _extends: 'repp' }, rep: {} }, {}, 'roles.a._extends: unknown role "repp". Did you mean "rep"?'],
  [{ a: { _extends: 'own' } }, { own: {} }, 'unknown role "own"'],
  [{ a: { _extends: 'owner' } }, {}, 'unknown role "owner"'],
  [{ a: { _extends: 'a' } }, {}, 'in a circle: a, a.'],
  [ROLES, { rep: { _extends: 'director' } }, 'in a circle: rep, director, manager, rep.'],
  [{ a: { _extends: null } }, {}, 'the option "_extends" is empty'],
  [{ a: { _extends: ['b'] }, b: {} }, {}, 'roles.a._extends: expected text'],
  [{ a: { _customize: 'maybe' } }, {}, 'roles.a._customize: expected true or false'],
  [{ anonymous: { _customize: true } }, {}, 'no credential cannot change the model'],
  [{ a: { '*': { read: { except: ['name'] } } } }, {}, 'roles.a.*.read: expected true or false'],
  [{ a: { '*': { raed: true } } }, {}, 'unknown action "raed"'],
])('%j with %j is refused', (roles, own, message) => {
  expect(() => accept(roles, { roles: own })).toThrow(message);
});

test('tenants share what a role inherits', () => {
  const precedents = new Precedents(LIMITS);
  const [one, other] = ['Site', 'Van'].map((name) => accept(ROLES, { entities: { [name]: THING } }, precedents).roles);
  for (const role of ['manager', 'director']) {
    const own = one.get(role).entities.filter((entity) => !other.get(role).entities.includes(entity));
    expect(own.map(({ name }) => name)).toEqual(['Site']);
  }
});

test('a plan shows a change of each key', () => {
  const changes = diffRoles(accept(ROLES), accept(ROLES, { roles: { director: { _extends: 'rep' } } }));
  expect(changes.map(({ path, description, breaking }) => [path, description, breaking])).toEqual([
    ['roles.director', 'its grants changed', true],
    ['roles.director._extends', 'was "manager", becomes "rep"', false],
    ['roles.director.*', 'was read, becomes nothing', false],
    ['roles.director._customize', 'was true, becomes false', true],
  ]);
});
