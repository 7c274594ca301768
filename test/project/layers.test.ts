import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

/** A folder imports from itself and from lower layers. The two entry points count as one folder. */
const LAYERS: Record<string, number> = {
  base: 0,
  fields: 1,
  model: 2,
  plan: 3,
  store: 4,
  mongod: 4,
  tenants: 5,
  records: 5,
  graphql: 6,
  rest: 6,
  files: 6,
  server: 7,
  cli: 8,
};

const src = new URL('../../src/', import.meta.url);
const folderOf = (path: string) => (path === 'index.ts' ? 'cli' : (path.split('/')[0] ?? ''));
const layerOf = (path: string) => LAYERS[folderOf(path)] ?? Number.NaN;

const files = readdirSync(src, { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll('\\', '/'));

// Type-only imports, re-exports and `import()` all count.
const imports = files.flatMap((file) =>
  ts
    .preProcessFile(readFileSync(new URL(file, src), 'utf8'))
    .importedFiles.map(({ fileName }) => ({ file, target: fileName })),
);
const describeImport = ({ file, target }: { file: string; target: string }) => `src/${file} imports ${target}`;

test('every source file belongs to a layer', () => {
  expect(files.filter((file) => Number.isNaN(layerOf(file)))).toEqual([]);
});

test('a folder imports only from itself and from lower layers', () => {
  const relative = imports.filter(({ target }) => target.startsWith('.'));
  const wrongWay = relative.filter(({ file, target }) => {
    const path = posix.join(posix.dirname(file), target);
    return !(folderOf(path) === folderOf(file) || layerOf(path) < layerOf(file));
  });
  expect(relative).not.toEqual([]);
  expect(wrongWay.map(describeImport)).toEqual([]);
});

test('no files import each other in a circle', () => {
  const targetsOf = (from) =>
    imports
      .filter(({ file, target }) => file === from && target.startsWith('.'))
      .map(({ target }) => posix.join(posix.dirname(from), target));
  const isInCircle = (file) => {
    const reached = new Set(targetsOf(file));
    for (const each of reached) for (const target of targetsOf(each)) reached.add(target);
    return reached.has(file);
  };
  // A field has a type, and an object's type has fields. That circle is of types alone.
  expect(files.filter(isInCircle).sort()).toEqual(['fields/field-type.ts', 'fields/field.ts']);
});

test.each([
  { library: 'the MongoDB driver', packages: /^(mongodb|bson)($|\/)/, owners: ['store', 'mongod'] },
  { library: 'Pothos and Yoga', packages: /^(@pothos|@graphql-yoga|graphql-yoga)($|\/)/, owners: ['graphql'] },
])('only $owners may import $library', ({ packages, owners }) => {
  const strays = imports.filter(({ file, target }) => packages.test(target) && !owners.includes(folderOf(file)));
  expect(strays.map(describeImport)).toEqual([]);
});
