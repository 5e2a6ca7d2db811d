// Released clients know nothing of rights, so each right must allow all that they send.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { serveWithAccess, tokenOf } from '../support/access.js';
import { outcome, untilStats } from '../support/fixtures.js';
import { launch } from '../support/processes.js';
import { RELEASES } from './builds.js';

const GRANTS = { producer: 'push jobs', worker: 'work jobs', support: 'read jobs' };

for (const [commit, release] of Object.entries(RELEASES)) {
  describe.skipIf(!release)(`with an access file, ${commit}`, () => {
    test.each(['url', 'httpUrl'])('pushes and consumes at the %s, and outlasts a refusal', async (address) => {
      const server = await serveWithAccess(GRANTS);
      const as = (name) => release.connect(server[address], { token: tokenOf(name), queue: 'jobs' });
      const producer = as('producer');
      const pushes = [
        producer.push('good'),
        producer.queue('other').push(1),
        producer.push('bad'),
        producer.pushMany(['good']),
      ];
      expect((await Promise.all(pushes.map(outcome))).map((end) => end?.code)).toEqual([
        undefined,
        'unauthorized',
        undefined,
        undefined,
      ]);
      const handle = (job) => job === 'bad' && Promise.reject(new Error('bad'));
      const consumer = as('worker').consume(handle, { maxAttempts: 2, backoffMs: 1, onError() {} });
      await untilStats(server.root.queue('jobs.dead'), { ready: 1 });
      await consumer.stop();
      expect((await as('support').stats()).jobs?.ready ?? 0).toBe(0);
      expect(server.logger.lines.filter(({ message }) => message.startsWith('refused'))).toHaveLength(1);
    });

    test('runs its commands with the least right', async () => {
      const server = await serveWithAccess(GRANTS);
      const run = async (name, command, ...args) => {
        const flags = ['--url', server.url, '--token', tokenOf(name), '-q', 'jobs'];
        const main = join(release.directory, 'dist/cli/main.js');
        const { code, stdout } = await launch(process.execPath, [main, command, ...flags, ...args], { input: '' })
          .exited;
        expect([command, code]).toEqual([command, 0]);
        return stdout.trim();
      };
      await run('producer', 'push', 'a', 'b');
      for (const command of ['stats', 'peek']) await run('support', command);
      expect(await run('worker', 'pull', '--all', '-n', '1')).toBe('a');
      expect(await run('worker', 'work', '--drain', '--', 'cat')).toBe('b');
    });
  });
}
