// Runs before each test file, and fails a test in which a check has fired, here or in a child process.
import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeEach } from 'vitest';
import './all.js';
import { takeViolation } from './violations.js';

process.env.VIOLATION_FILE = join(tmpdir(), `zenqueue-violation-${randomUUID()}`);

function failOnViolation() {
  const violation = takeViolation();
  if (violation !== undefined) throw new Error(`a check has fired:\n${violation}`);
}

// The first of these hooks runs last, and so after the test's servers have been closed.
beforeEach(({ onTestFinished }) => onTestFinished(failOnViolation));
afterAll(failOnViolation);
