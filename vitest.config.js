import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    // Each of those has its own command, such as `npm run test:long`.
    exclude: ['test/long/**', 'test/package/**', 'test/released/**'],
    globalSetup: 'test/support/announce-skips.js',
    setupFiles: ['test/support/checks/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Many tests wait for a lease or a process, so it takes three to keep two cores busy.
    maxWorkers: 3,
    // The tests trust only their own certificates, and reading the machine's would slow every process that they start.
    env: { NODE_EXTRA_CA_CERTS: '' },
    execArgv: ['--expose-gc'],
    expect: { requireAssertions: true },
    // Tests run what is shipped, loaded by Node itself. So are the checks, which must be added to it only once.
    server: { deps: { external: [/\/dist\//, /\/support\/checks\/(?!setup)/] } },
  },
});
