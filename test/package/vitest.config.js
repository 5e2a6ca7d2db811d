import { defineConfig } from 'vitest/config';
import suite from '../../vitest.config.js';

export default defineConfig({
  test: {
    ...suite.test,
    include: ['test/package/*.test.js'],
    exclude: [],
    setupFiles: [],
    maxWorkers: 2,
    // npm may need the machine's certificates.
    env: {},
    globalSetup: [suite.test.globalSetup, 'test/package/install.js'],
    testTimeout: 120_000,
  },
});
