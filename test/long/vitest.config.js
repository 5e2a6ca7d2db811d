import { defineConfig } from 'vitest/config';
import suite from '../../vitest.config.js';

export default defineConfig({
  test: {
    ...suite.test,
    include: ['test/long/**/*.test.js', 'test/**/*-fuzz.test.js', 'test/store/model*.test.js'],
    exclude: [],
    maxWorkers: 2,
    env: { ...suite.test.env, FUZZ: process.env.FUZZ ?? '3' },
  },
});
