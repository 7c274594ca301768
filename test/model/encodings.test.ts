import { expect, onTestFinished, test } from 'vitest';
import { folder } from '../support/command.ts';
import { startServer } from '../support/server.ts';

const model = (value) => `entities:\n  Shirt:\n    fields:\n      size: { type: enum, values: [${value}] }\n`;
const TEXT = model('größe');

const SAVED = {
  mark: Buffer.from(`\ufeff${TEXT}`),
  'utf-16': Buffer.from(`\ufeff${TEXT}`, 'utf16le'),
  'utf-16-be': Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16(),
  western: Buffer.from(TEXT, 'latin1'),
  crlf: TEXT.replaceAll('\n', '\r\n'),
  cr: TEXT.replaceAll('\n', '\r'),
};

test('a model file reads the same however it was saved, or is refused where that would be a guess', async () => {
  const files = Object.fromEntries(Object.entries(SAVED).map(([name, bytes]) => [`${name}.yaml`, bytes]));
  // "Размер" in Windows-1251.
  const cyrillic = Buffer.from(model('\xd0\xe0\xe7\xec\xe5\xf0'), 'latin1');
  const server = await startServer({ schema: folder({ ...files, 'cyrillic.yaml': cyrillic }) });
  onTestFinished(() => server.close());
  for (const name of Object.keys(SAVED)) {
    const { _model } = await server.client(name).query('{ _model { entities { fields { values { value } } } } }');
    expect(_model.entities[0].fields[0].values, name).toEqual([{ value: 'größe' }]);
  }
  expect(server.takeErrors()).toMatchObject([
    { tenant: 'cyrillic', message: expect.stringContaining('Save it as UTF-8') },
  ]);
});
