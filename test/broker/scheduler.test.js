import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bind, readLine } from '../../dist/protocol/request.js';
import { perform } from '../../dist/server/actions.js';
import { settingsOf } from '../../dist/server/options.js';
import { openService } from '../../dist/server/service.js';
import { closedAfter, connect, recordingLogger, stoppedAfter, tempDirectory } from '../support/fixtures.js';
import { script, until } from '../support/processes.js';
import { range } from '../support/random.js';

const HOUR_MS = 3_600_000;
const START = Date.parse('2027-03-27T00:10:00Z');

/** The wall clock stands still from here on, except as a test sets it. */
function stopClock(now = START) {
  vi.useFakeTimers({ toFake: ['Date'], now });
  onTestFinished(() => vi.useRealTimers());
}

async function openBroker(options = {}) {
  const logger = recordingLogger();
  const { broker } = await openService(settingsOf(options), logger, {});
  let closed;
  const { close } = closedAfter({ close: () => (closed ??= broker.close()) });
  const ask = async (...request) => {
    const { status, result } = await perform(broker, bind(readLine(Buffer.from(JSON.stringify(request)))));
    expect(status, result.join('')).toBe('success');
    return JSON.parse(result.join(''));
  };
  const nextTimes = async (queue) => (await ask('schedules', [], { queue })).map(({ next_at }) => next_at * 1000);
  const setClock = (time) => {
    vi.setSystemTime(time);
    broker.scheduler.wake();
  };
  const untilTicked = (queue) => until(async () => (await nextTimes(queue)).every((time) => time > Date.now()));
  const ready = async (queue = 'default') => (await ask('stats', [], { queue }))[queue].ready;
  return { broker, logger, close, ask, nextTimes, setClock, untilTicked, ready };
}

test.each([
  ['forward', '2027-03-27T00:10Z', ['03-27T01:30', '03-28T01:00', '03-29T00:30']],
  ['back', '2027-10-30T00:10Z', ['10-30T00:30', '10-31T00:30', '11-01T01:30']],
])('a nightly job runs once a night when the clocks go %s', async (_way, from, expected) => {
  const start = Date.parse(from) - 10 * 60_000;
  stopClock(start);
  const { ask, setClock, untilTicked } = await openBroker();
  await ask('schedule', [1], { name: 'nightly', cron: '30 2 * * *', time_zone: 'Europe/Paris' });
  const ticks = [];
  for (const step of range(104, 1)) {
    setClock(start + (step * HOUR_MS) / 2);
    await untilTicked();
    for (const _ of range(await ask('purge'))) ticks.push(new Date().toISOString().slice(5, 16));
  }
  expect(ticks).toEqual(expected);
});

test('missed ticks become one, and an interval stays in step', async () => {
  stopClock();
  const { ask, nextTimes, setClock, untilTicked, ready } = await openBroker();
  await ask('schedule', [1], { name: 'cron', cron: '0 * * * *' });
  await ask('schedule', [2], { name: 'interval', every: 3600 });
  setClock(START + 100.5 * HOUR_MS);
  await untilTicked();
  expect([await ready(), await nextTimes()]).toEqual([2, [START + 101 * HOUR_MS - 600_000, START + 101 * HOUR_MS]]);
});

test('setting a schedule again unchanged neither puts off its tick nor loses one that is due', async () => {
  stopClock();
  const { ask, nextTimes, untilTicked, ready } = await openBroker();
  const set = () =>
    Promise.all([
      ask('schedule', [1], { name: 'cron', cron: '0 * * * *' }),
      ask('schedule', [2], { name: 'interval', every: 3600 }),
    ]);
  await set();
  const before = await nextTimes();
  vi.setSystemTime(START + HOUR_MS / 2);
  await set();
  expect([await ready(), await nextTimes()]).toEqual([0, before]);
  vi.setSystemTime(START + HOUR_MS + 1);
  await set();
  await untilTicked();
  expect(await ready()).toBe(2);
});

test('a wall clock that is set back repeats no tick', async () => {
  stopClock();
  const { ask, nextTimes, setClock, untilTicked, ready } = await openBroker();
  await ask('schedule', [1], { name: 's', cron: '0 * * * *' });
  setClock(START + HOUR_MS);
  await untilTicked();
  const before = await nextTimes();
  setClock(START);
  await ask('schedule', [1], { name: 's', cron: '0 * * * *' });
  expect([await ready(), await nextTimes()]).toEqual([1, before]);
});

test('a full queue holds up no other schedule, is counted and logged, and gets its tick when it has room', async () => {
  stopClock();
  const { broker, logger, ask, setClock, untilTicked, ready } = await openBroker();
  await ask('configure', [], { max_length: 1 });
  await ask('push', ['in the way']);
  // More than the store hands over at once.
  for (const name of range(600)) await ask('schedule', ['tick'], { name: `${name}`, every: 60 });
  await ask('schedule', ['tick'], { queue: 'other', name: 's', every: 61 });
  expect(broker.scheduler.refusedTicks).toBe(0);
  setClock(START + HOUR_MS);
  await untilTicked('other');
  expect([await ready(), await ready('other'), broker.scheduler.refusedTicks >= 600]).toEqual([1, 1, true]);
  expect(logger.lines).toMatchObject([{ level: 'warn', queue: 'default', error: expect.stringMatching(/^full/) }]);
  await ask('configure', [], { max_length: null });
  setClock(START + HOUR_MS + 1000);
  await untilTicked();
  expect(await ready()).toBe(601);
});

test('ticks go on while a queue is paused, and with a key they do not pile up', async () => {
  stopClock();
  const { ask, setClock, untilTicked, ready } = await openBroker();
  await ask('configure', [], { paused: true });
  await ask('schedule', [1], { name: 'plain', every: 3600 });
  await ask('schedule', [2], { name: 'keyed', every: 3600, key: 'k' });
  for (const hours of [1, 2, 3]) {
    setClock(START + hours * HOUR_MS);
    await untilTicked();
  }
  expect(await ready()).toBe(4);
});

test('a job that fails for good does not stop its schedule', async () => {
  const queue = connect('memory:');
  await queue.schedule('poll', 'feeds', { everyMs: 100, key: 'poll', group: 'poll' });
  queue.consume(() => Promise.reject(new Error('no')), { maxAttempts: 1 });
  expect(await queue.queue('default.dead').pullMany(2)).toEqual(['feeds', 'feeds']);
});

test('on disk, a restart keeps schedules, repeats no tick, and makes one of those that it missed', async () => {
  stopClock();
  const options = { data: tempDirectory() };
  const first = await openBroker(options);
  await first.ask('schedule', [1], { name: 'kept', cron: '0 * * * *', time_zone: 'Asia/Kolkata', priority: 2 });
  await first.ask('schedule', [2], { name: 'removed', every: 60 });
  await first.ask('unschedule', ['removed']);
  first.setClock(START + HOUR_MS);
  await first.untilTicked();
  const schedules = await first.ask('schedules');
  await first.close();

  const second = await openBroker(options);
  expect([await second.ask('schedules'), await second.ready()]).toEqual([schedules, 1]);
  await second.close();

  vi.setSystemTime(START + 50 * HOUR_MS);
  const third = await openBroker(options);
  await third.untilTicked();
  expect([await third.ready(), await third.nextTimes()]).toEqual([2, [START + 50 * HOUR_MS + 20 * 60_000]]);
});

test('croner is loaded only for a cron text', async () => {
  // A copy of the package with no dependencies beside it, so that loading one fails.
  const root = tempDirectory();
  cpSync(new URL('../../dist', import.meta.url), join(root, 'dist'), { recursive: true });
  writeFileSync(join(root, 'package.json'), '{ "type": "module" }');
  const { stdout } = await stoppedAfter(
    script(`
      const queue = (await import('${pathToFileURL(join(root, 'dist/index.js'))}')).createClient('memory:');
      await queue.schedule('poll', 'tick', { everyMs: 100 });
      console.log(await queue.pull());
      await queue.schedule('nightly', 1, { cron: '0 3 * * *' }).catch(({ message }) => console.log(message));
      console.log((await queue.schedules()).length);`),
  ).exited;
  expect(stdout).toMatch(/^tick\n.*'croner'.*\n1\n$/);
});
