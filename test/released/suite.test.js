// Runs each released commit's own tests of the public surface, unchanged, with today's dist/ in place of its own.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { VERSION } from '../../dist/protocol/names.js';
import { stoppedAfter, tempDirectory } from '../support/fixtures.js';
import { launch } from '../support/processes.js';
import { RELEASES, today } from './builds.js';

const inFolder = (folder, ...names) => names.map((name) => `${folder}/${name}`);

/**
 * `corrected` has the tests that held a wrong result in place, and `internal` those that call what is not exported.
 * Each comes with the failure that it must now give.
 */
const SUITES = {
  '30a38f1': {
    files: ['contract', 'client', 'consumer', 'native', 'http', 'access', 'queue', 'forwarder', 'sync', 'cli'],
    // To tell when a thread is asleep, its helpers read this internal file, which has moved.
    moved: {
      'dist/queue/shared/layout.js':
        "export { LOCK, MAX_SLOTS as MAX_SEATS, SLOT_WORDS as SEAT_WORDS, SLOTS as SEATS } from '../threads/layout.js';",
    },
  },
  '51c3718': {
    files: [
      ...inFolder('cli', 'cli', 'environment', 'operating', 'output', 'work'),
      ...inFolder(
        'client',
        'client',
        'consumer',
        'consumer-limits',
        'features',
        'forwarder',
        'jobs',
        'merged-pushes',
        'sync',
      ),
      ...inFolder('contract', 'contract', 'contract-redis', 'queues'),
      ...inFolder('queue', 'queue', 'sync-queue'),
      ...inFolder('server', 'access', 'http', 'metrics', 'native', 'proxies', 'pushes', 'queue-actions'),
    ],
    moved: {},
    corrected: {
      // Its last line has a replaced message go to the back.
      'replace makes the latest push win, with its own options and no attempts':
        "expected [ [ 'fourth', 'other' ], {} ]",
      // It has `?rate=10/1s` refused. server/queue-actions.test.js has the rest of it.
      'over HTTP, an argument in the wrong place or form is refused, not ignored': 'to deeply equal [ 400,',
    },
    internal: {
      // It gives a request of the wire to a class of the broker. server/pushes.test.js has it in today's terms.
      "when a store fails later for one queue of a push_each, only that queue's messages fail": 'TypeError',
    },
  },
};

function withTodaysBuild(released, moved) {
  const root = tempDirectory();
  for (const path of ['test', 'vitest.config.js', 'docs', 'package.json'])
    cpSync(join(released.directory, path), join(root, path), { recursive: true });
  cpSync(join(today.directory, 'dist'), join(root, 'dist'), { recursive: true });
  symlinkSync(join(today.directory, 'node_modules'), join(root, 'node_modules'));
  // They expect `hello` to give their own version.
  const names = 'dist/protocol/names.js';
  const renumbered = readFileSync(join(root, names), 'utf8').replace(`'${VERSION}'`, "'1.0.0'");
  for (const [path, text] of Object.entries({ ...moved, [names]: renumbered })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  return root;
}

for (const [commit, { files, moved, corrected, internal }] of Object.entries(SUITES)) {
  const excused = { ...corrected, ...internal };
  test.skipIf(!RELEASES[commit])(
    `the tests of ${commit} pass against today's build`,
    { timeout: 900_000 },
    async () => {
      const cwd = withTodaysBuild(RELEASES[commit], moved);
      const paths = files.map((name) => `test/${name}.test.js`);
      const flags = ['--reporter=dot', '--reporter=json', '--outputFile.json=report.json'];
      const vitest = launch(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...flags, ...paths], { cwd });
      const { stdout, stderr } = await stoppedAfter(vitest).exited;
      const { testResults } = JSON.parse(readFileSync(join(cwd, 'report.json'), 'utf8'));
      const failed = testResults
        .flatMap(({ assertionResults }) => assertionResults)
        .filter(({ status }) => status === 'failed');
      const isExcused = ({ title, failureMessages }) => title in excused && failureMessages[0].includes(excused[title]);
      expect(
        failed.filter((each) => !isExcused(each)),
        stdout + stderr,
      ).toEqual([]);
      expect(stdout + stderr).not.toMatch(/Unhandled Error|Failed Suites/);
      expect([...new Set(failed.map(({ title }) => title))].sort()).toEqual(Object.keys(excused).sort());
      expect(testResults).toHaveLength(files.length);
      if (process.env.FAIL_ON_SKIP)
        for (const { name, assertionResults } of testResults)
          expect(
            assertionResults.map(({ status }) => status),
            name,
          ).toContain('passed');
    },
  );
}
