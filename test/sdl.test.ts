import { expect, test } from 'vitest';
import { ADMIN_KEY, useServer } from './support/server.ts';

const server = await useServer();

// Clients depend on every name here, so a change to the snapshot may only ever add.
const MODEL = `
interfaces:
  Named: { fields: { name: { type: string, required: true, search: true } } }
entities:
  Person:
    description: Someone.
    implements: Named
    fields:
      email: { type: string, unique: true, renamedFrom: mail }
      status: { type: enum, values: [in care, 1-9], default: in care }
      born: { type: date, immutable: true }
      tags: { type: string, list: true, deprecated: Use notes. }
      address: { type: object, fields: { city: { type: string, required: true }, floor: int } }
  Series:
    renamedFrom: Run
    fields:
      owner_id: { type: ref, to: Person, required: true }
      watchers: { type: ref, to: Person, list: true, inverse: watched }
      total: decimal
      big: bigint
      ratio: float
      done: boolean
      at: datetime
      extra: json
      steps: { type: object, list: true, fields: { n: int } }
      device: { type: union, variants: { Scale: { fields: { model: string } }, Probe: { fields: { site: string } } } }
`;

test('the SDL of a model with every kind of field', async () => {
  const { base } = await server.tenant(MODEL);
  const response = await fetch(`${base}/schema.graphql`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } });
  await expect(await response.text()).toMatchFileSnapshot('snapshots/every-field.graphql.snap');
});
