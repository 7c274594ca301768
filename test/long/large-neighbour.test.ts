import { describe, expect, test } from 'vitest';
import { library, modelWith, READS } from '../pool/library.ts';
import { fill } from '../support/fill.ts';
import { measure, useServer } from '../support/server.ts';

const server = await useServer({ storage: 'pooled' });

describe('beside a tenant of 200,000 records', () => {
  test("a small tenant's reads examine no more than they did alone", { timeout: 240_000 }, async () => {
    const small = await library(server);
    const workOfEach = async () => {
      const work = [];
      for (const query of READS) {
        const { result, keys, documents } = await measure(server.db(small), () => small.query(query));
        work.push({ query, result, keys, documents });
      }
      return work;
    };
    // A scan looks at the key after its last, if there is one.
    await library(server);
    const alone = await workOfEach();
    const large = await server.tenant(modelWith());
    await fill(server, large, 'Rack', 4, (n) => ({ name: `s${n}` }));
    const book = (n) => ({
      rack: n % 4,
      also: [n % 3],
      code: n,
      title: `Title t${n}`,
      _words_title: ['title', `t${n}`],
      pages: n % 7,
    });
    await fill(server, large, 'Book', 200_000, book);
    // Tenants share MongoDB's cache of plans.
    for (const query of READS.filter((each) => !each.includes('rack: { name: DESC'))) await large.query(query);
    for (const [at, { query, result, keys, documents }] of (await workOfEach()).entries()) {
      expect(result).toEqual(alone[at].result);
      expect(keys, query).toBeLessThanOrEqual(alone[at].keys);
      expect(documents, query).toBeLessThanOrEqual(alone[at].documents);
    }
  });
});
