import { defineConfig } from 'vitest/config';
import suite from '../../vitest.config.js';

export default defineConfig({
  test: {
    ...suite.test,
    include: ['test/released/*.test.js'],
    exclude: [],
    setupFiles: [],
    maxWorkers: 2,
    globalSetup: [suite.test.globalSetup, 'test/released/build.js'],
  },
});
