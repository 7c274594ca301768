import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { Replica } from '../../src/server/replica.ts';
import { resolveSettings } from '../../src/server/settings.ts';
import { ADMIN_KEY, dropDatabases, newPrefix, reach } from '../support/server.ts';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = [...readdirSync(ROOT), ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith('.md'),
);
const SOURCES = ['src', 'test'].flatMap((dir) =>
  readdirSync(join(ROOT, dir), { recursive: true }).map((path) => `/${dir}/${path.replaceAll('\\', '/')}`),
);
const BLOCK = /^(?: *<!-- (?<mark>.*) -->\s*\n)? *(?<fence>`{3,})(?<language>\w*).*\n(?<text>[\s\S]*?)^ *\k<fence>$/gm;

/** A page's GraphQL blocks that are to be run, each with the `variables` and `answer` blocks that follow it. */
function examplesIn(page, markdown) {
  const examples = [];
  for (const { groups, index } of markdown.matchAll(BLOCK)) {
    const { mark = '', language, text } = groups;
    const place = `${page}:${markdown.slice(0, index).split('\n').length}`;
    if (language === 'graphql') {
      const [, target] = /^run: (\S+)$/.exec(mark) ?? [];
      if (!target && !/^not run: \S/.test(mark)) {
        throw new Error(`${place}: put <!-- run: TENANT --> or <!-- not run: REASON --> before this block.`);
      }
      examples.push({ place, target, query: text });
    } else if (mark === 'variables' || mark === 'answer') {
      const example = examples.at(-1);
      if (!example?.target || mark in example) throw new Error(`${place}: no example that is run takes this block.`);
      example[mark] = JSON.parse(text);
    }
  }
  return examples.filter(({ target }) => target);
}

/** What `npm start` serves: the example tenants with their samples, which only `dev` loads. */
async function serveExamples() {
  const options = { mongodbUri: inject('mongoUri'), adminKey: ADMIN_KEY, dbPrefix: newPrefix() };
  const errors = [];
  const log = { info() {}, warn() {}, error: (fields, message) => errors.push({ message, ...fields }) };
  const replica = await Replica.start(resolveSettings({ ...options, schema: join(ROOT, 'schema') }, {}, true), log);
  const http = createServer(replica.handle);
  await once(http.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    http.close();
    http.closeAllConnections();
    await replica.close();
    const mongo = new MongoClient(options.mongodbUri);
    await dropDatabases(mongo, options.dbPrefix);
    await mongo.close();
    expect(errors).toEqual([]);
  });
  return reach(`http://127.0.0.1:${http.address().port}`);
}

test.each(PAGES)('the examples in %s give the answers shown', async (page) => {
  const examples = examplesIn(page, readFileSync(join(ROOT, page), 'utf8'));
  const server = examples.length ? await serveExamples() : undefined;
  for (const { place, target, query, variables, answer = {} } of examples) {
    const got = await (target === 'admin' ? server.admin : server.client(target)).send(query, variables);
    if (!answer.errors) expect.soft(got.errors, place).toBeUndefined();
    expect.soft(got, place).toMatchObject(answer);
  }
});

test.each(PAGES)('the links in %s lead somewhere, and so do the source files that it names', (page) => {
  const textOf = (path) => readFileSync(path, 'utf8').replace(BLOCK, '');
  const anchorsOf = (path) =>
    [...textOf(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const here = join(ROOT, page);
  const links = [...textOf(here).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)];
  const broken = links.filter(([, file, anchor]) => {
    const path = file ? join(here, '..', file) : here;
    return !existsSync(path) || (anchor && !anchorsOf(path).includes(anchor));
  });
  const names = [...textOf(here).matchAll(/`([\w/.-]+\.ts)`/g)];
  const missing = names.filter(
    ([, name]) => name !== 'codegen.ts' && !SOURCES.some((path) => path.endsWith(`/${name}`)),
  );
  expect([...broken, ...missing].map(([text]) => text)).toEqual([]);
});

describe('the marks on a page', () => {
  const block = (mark, language, text) => `${mark && `<!-- ${mark} -->\n`}\`\`\`${language}\n${text}\n\`\`\`\n\n`;

  test('tie variables and an answer to the example before them', () => {
    const page = [
      block('not run: a sketch', 'graphql', 'type A'),
      block('run: acme', 'graphql', '{ a }'),
      block('', 'json', 'not JSON'),
      block('variables', 'json', '{"b": 1}'),
      block('answer', 'json', '{"data": 2}'),
    ];
    expect(examplesIn('a.md', page.join(''))).toEqual([
      { place: 'a.md:6', target: 'acme', query: '{ a }\n', variables: { b: 1 }, answer: { data: 2 } },
    ]);
  });

  test.each([
    [block('', 'graphql', '{ a }'), 'a.md:1: put'],
    [block('not run: a sketch', 'graphql', '{ a }') + block('answer', 'json', '{}'), 'a.md:6: no example'],
  ])('leave no block unchecked: %#', (page, fault) => {
    expect(() => examplesIn('a.md', page)).toThrow(fault);
  });
});
