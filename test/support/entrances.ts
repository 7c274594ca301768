import { files } from './files.ts';
import { rest } from './rest.ts';

// The ways in and out of a tenant that every field type must work through.
// Each tenant has one entity, `Sample`, with one field, `value`. Values are given and compared as a model writes them.

/** GraphQL spells an enum's values its own way. */
async function inGraphQL(tenant, value) {
  const { _model } = await tenant.query('{ _model { entities { name fields { values { value name } } } } }');
  const choices = _model.entities.find(({ name }) => name === 'Sample').fields[0].values;
  const spell = (item) => choices?.find((choice) => choice.value === item)?.name ?? item;
  return choices && Array.isArray(value) ? value.map(spell) : spell(value);
}

const byId = (records, name) => Object.fromEntries(records.map((record) => [record.id, record[name]]));

function fileEntrance(name, fileOf) {
  return {
    name,
    async write(tenant, id, value, key) {
      const { issues } = await files(tenant).import('samples', await fileOf(id, value, key, tenant));
      return issues.map(({ rule }) => rule);
    },
    read: async (tenant, field) => byId(await files(tenant).records('samples'), field),
  };
}

/**
 * `write` stores `value` under `key` in the record `id`, and gives the rules that it broke: none if it was stored.
 * `read` gives the field `name` of every record, by id.
 */
export const ENTRANCES = [
  {
    name: 'GraphQL',
    async write(tenant, id, value, key) {
      const input = { id, [key]: await inGraphQL(tenant, value) };
      const { errors } = await tenant.send(
        'mutation ($input: SampleCreateInput!) { createSample(input: $input) { id } }',
        { input },
      );
      return errors ? errors[0].extensions.issues.map(({ rule }) => rule) : [];
    },
    async read(tenant, name) {
      const { samples } = await tenant.query('{ samples(first: 1000) { nodes { id _values } } }');
      return Object.fromEntries(samples.nodes.map(({ id, _values }) => [id, _values[name]]));
    },
  },
  {
    name: 'REST',
    async write(tenant, id, value, key) {
      const { status, body } = await rest(tenant).post('samples', { id, [key]: value });
      return status === 201 ? [] : body.issues.map(({ rule }) => rule);
    },
    read: async (tenant, name) => byId((await rest(tenant).get('samples?_limit=1000')).body.data, name),
  },
  fileEntrance('JSON Lines', (id, value, key) => JSON.stringify({ id, [key]: value })),
  fileEntrance('CSV', async (id, value, key, tenant) => {
    const { _model } = await tenant.query('{ _model { entities { name fields { type } } } }');
    const isJson = _model.entities.find(({ name }) => name === 'Sample').fields[0].type === 'json';
    const cell = typeof value === 'string' && !isJson ? value : JSON.stringify(value);
    // No cell holds empty text, and no encoding holds half of a surrogate pair.
    if (cell === '' || !cell.isWellFormed()) return JSON.stringify({ id, [key]: value });
    return `id,${key}\n${id},"${value === null ? '' : cell.replaceAll('"', '""')}"\n`;
  }),
];
