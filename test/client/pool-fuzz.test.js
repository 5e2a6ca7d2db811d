// Random consumers, jobs and stops in one pool. Time is fake, so that each moment can be judged once it has settled.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Pool, RetryLater } from '../../dist/index.js';
import { FUZZ_TIMEOUT, seeds } from '../support/arbitraries.js';
import { connect, statsOf } from '../support/fixtures.js';
import { range, seeded } from '../support/random.js';

const TIMEOUT_MS = 40;

function join(queue, pool, random) {
  const concurrency = random.pick([undefined, 1, 2, 9]);
  const batchSize = random.pick([undefined, undefined, 3]);
  const member = { queue, most: concurrency ?? pool.size, running: new Set(), isPaused: false, starts: 0 };
  const handler = (jobs, { signal }) =>
    new Promise((resolve, reject) => {
      const end = (error) => {
        if (!member.running.delete(run)) return;
        if (error === undefined) resolve();
        else reject(error);
      };
      const run = { end, count: batchSize ? jobs.length : 1 };
      signal.addEventListener('abort', () => end(signal.reason));
      member.running.add(run);
      member.starts++;
      member.onStart();
    });
  const options = { pool, concurrency, timeoutMs: TIMEOUT_MS, backoffMs: 0, maxAttempts: 2, onError() {} };
  member.consumer = batchSize ? queue.consumeMany(handler, { ...options, batchSize }) : queue.consume(handler, options);
  return member;
}

test.each(seeds(12, 1))(
  'a pool keeps to its size and order, and uses every slot (seed %i)',
  FUZZ_TIMEOUT,
  async (seed) => {
    vi.useFakeTimers();
    const random = seeded(seed);
    const pool = new Pool(1 + random.below(5));
    const clients = [connect('memory:'), connect('memory:')];
    const members = [];
    onTestFinished(() => {
      vi.useRealTimers();
      return Promise.all(members.map(({ consumer }) => consumer.stop({ timeoutMs: 0 })));
    });
    const allRunning = () => members.flatMap(({ running }) => [...running]);
    let [joined, mostAtOnce] = [0, 0];
    const addMember = () => {
      const member = join(random.pick(clients).queue(`q${joined++}`), pool, random);
      member.onStart = () => (mostAtOnce = Math.max(mostAtOnce, allRunning().length));
      members.push(member);
    };
    const endOne = (error) => random.pick(allRunning())?.end(error);
    const push = ({ queue }) => queue.pushMany(range(1 + random.below(6)));
    const STEPS = [
      push,
      push,
      () => endOne(),
      () => endOne(),
      () => range(3).map(() => endOne()),
      () => endOne(new Error('no')),
      () => endOne(new RetryLater(random.below(5))),
      () => vi.advanceTimersByTimeAsync(random.below(TIMEOUT_MS)),
      (member) => {
        member.isPaused = !member.isPaused && random.chance(0.5);
        return member.queue.configure({ paused: member.isPaused });
      },
      async (member) => {
        if (random.chance(0.7)) return;
        const stopped = member.consumer.stop({ timeoutMs: 0 });
        await vi.advanceTimersByTimeAsync(2);
        await stopped;
        members.splice(members.indexOf(member), 1);
        addMember();
      },
    ];
    range(2 + random.below(3)).forEach(addMember);

    for (const _step of range(150)) {
      const startsBefore = new Map(members.map((member) => [member, member.starts]));
      const timeBefore = Date.now();
      await random.pick(STEPS)(random.pick(members));
      await vi.advanceTimersByTimeAsync(0);
      let isEarlierWaiting = false;
      for (const member of members) {
        const { ready, leased } = await statsOf(member.queue);
        expect(leased, 'only running jobs are leased').toBe(
          [...member.running].reduce((sum, run) => sum + run.count, 0),
        );
        expect(member.running.size).toBeLessThanOrEqual(member.most);
        // Over a stretch of time, the earlier one's job may have become ready after the later one's had started.
        if (isEarlierWaiting && Date.now() === timeBefore)
          expect(member.starts, 'no later consumer gets a slot first').toBe(startsBefore.get(member));
        isEarlierWaiting ||= ready > 0 && !member.isPaused && member.running.size < member.most;
      }
      if (isEarlierWaiting) expect(allRunning(), 'no slot is left unused').toHaveLength(pool.size);
    }
    expect(mostAtOnce).toBeOneOf(range(pool.size, 1));
  },
);
