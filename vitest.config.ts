import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  resolve: {
    // Vite would give our code graphql's ESM build while Node gives Yoga and Pothos the CommonJS one,
    // and `instanceof` fails between the two.
    alias: [{ find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') }],
  },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // Loading the product takes longer than most files' tests, so a worker does it once. A file undoes what it changes.
    isolate: false,
    // Far from UTC, so that a date which depends on the process's zone is seen to.
    env: { TZ: 'America/Los_Angeles' },
    // Many tests wait out leases, so no core needs to be kept free.
    maxWorkers: Math.min(availableParallelism(), 6),
    // These catch hangs, not slowness: a busy two-core machine must still pass.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    teardownTimeout: 60_000,
    expect: { poll: { timeout: 20_000 } },
    unstubEnvs: true,
    unstubGlobals: true,
    restoreMocks: true,
  },
});
