import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: 'test/support/announce-skips.js',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    execArgv: ['--expose-gc'],
    expect: { requireAssertions: true },
    // Tests run what is shipped, loaded by Node itself.
    server: { deps: { external: [/\/dist\//] } },
  },
});
