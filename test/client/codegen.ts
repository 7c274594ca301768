// The project's own settings, with one more tenant that is no example.
import config from '../../codegen.ts';
import { readSdl } from '../../src/cli/sdl.ts';

config.generates['test/client/generated/awkward/'] = {
  preset: 'client',
  schema: await readSdl('test/client/awkward', 'names'),
  documents: 'test/client/awkward/operations.graphql',
};

export default config;
