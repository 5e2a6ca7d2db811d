import { expect, onTestFinished, test } from 'vitest';
import { reportViolation, takeViolation } from '../support/checks/violations.js';
import { script } from '../support/processes.js';

const LATE_READ = `
  import { Framer } from '${new URL('../../dist/protocol/framer.js', import.meta.url)}';
  const framer = new Framer(100);
  framer.feed(Buffer.from('one\\ntwo\\n'));
  const first = framer.next();
  framer.next();
  console.log(first.toString());`;

test.fails('a violation fails a test whose own assertions hold', () => {
  reportViolation('on purpose');
  expect(true).toBe(true);
});

test.fails('a violation fails a test that has begun to clean up', () => {
  onTestFinished(() => reportViolation('on purpose'));
  expect(true).toBe(true);
});

test('a violation in a child process is reported with its stack, although the child ends well', async () => {
  const { code } = await script(LATE_READ).exited;
  expect([code, takeViolation()]).toEqual([0, expect.stringMatching(/a line was used after.*\[eval1]/s)]);
});

test('a child process with an empty VIOLATION_FILE has no checks', async () => {
  const { stdout } = await script(LATE_READ, { env: { VIOLATION_FILE: '' } }).exited;
  expect([stdout, takeViolation()]).toEqual(['one\n', undefined]);
});
