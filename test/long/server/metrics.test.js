import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RecentRefusals } from '../../../dist/broker/recent-refusals.js';
import { closedAfter, connect, metricsOf, outcome, serve, tempDirectory, untilStats } from '../../support/fixtures.js';
import { launch, until } from '../../support/processes.js';
import { range } from '../../support/random.js';
import { startRedis } from '../../support/redis.js';
import { lacks } from '../../support/tools.js';

const STORES = [
  ['memory', () => ({})],
  ['disk', () => ({ data: tempDirectory() })],
  ...(lacks('redis-server') ? [] : [['Redis', async () => ({ redis: closedAfter(await startRedis()).url })]]),
];

test.each(STORES)('in %s, metrics count more queues than stats lists, and show the deepest', async (_name, options) => {
  const server = await serve(await options());
  const client = connect(server.url);
  for (const round of range(12)) await Promise.all(range(1000).map((i) => client.queue(`q${round}-${i}`).push(i)));
  for (const depth of range(100, 2)) await client.queue(`deep${depth}`).pushMany(range(depth));
  await client.queue('deep101').push('later', { delayMs: 1e6 });
  await client.queue('q0-0').reserve();
  for (const name of ['q0-0', 'empty']) {
    outcome(client.queue(name).pull());
    await untilStats(client.queue(name), { waiting: 1 });
  }

  const metrics = await metricsOf(server);
  expect(metrics).toMatchObject({
    'messages{state="ready"}': 11_999 + 5150,
    'messages{state="delayed"}': 1,
    'messages{state="leased"}': 1,
    'queue_messages{queue="deep101",state="ready"}': 101,
    'queue_bytes{queue="deep2"}': 2,
    queues: 12_101,
    waiting: 2,
  });
  const labelled = Object.keys(metrics).flatMap((name) => /^queue_bytes\{queue="(.*)"/.exec(name)?.[1] ?? []);
  expect(labelled).toEqual(range(100).map((i) => `deep${101 - i}`));
  expect(metrics.oldest_age_seconds).toBeGreaterThan(metrics['queue_oldest_age_seconds{queue="deep101"}']);
  expect(Object.keys(await client.stats())).toHaveLength(10_000);
});

const RULES = /```yaml\n(.*?)```/s.exec(
  readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8'),
)[1];

test.each(STORES)(
  'in %s, metrics show paused queues, refused schedules and all that the alerts name',
  async (_name, options) => {
    const server = await serve(await options());
    const client = connect(server.url);
    await Promise.all(range(250, 100).map((i) => client.queue(`p${i}`).configure({ paused: true })));
    await client.queue('p100').configure({ paused: false });
    await client.configure({ maxLength: 1 });
    await client.push('in the way');
    expect((await metricsOf(server)).schedule_refusals_total).toBe(0);
    await client.schedule('s', 1, { everyMs: 100 });
    await until(async () => (await metricsOf(server)).schedule_refusals_total > 0, { everyMs: 50 });

    const metrics = await metricsOf(server);
    const names = Object.keys(metrics);
    expect(metrics).toMatchObject({ paused_queues: 249, 'queue_schedule_refused{queue="default"}': 1 });
    expect(names.filter((name) => name.startsWith('queue_paused'))).toEqual(
      range(100, 101).map((i) => `queue_paused{queue="p${i}"}`),
    );
    for (const [, name] of RULES.matchAll(/zenqueue_(\w+)/g))
      expect(names.map((each) => each.split('{')[0])).toContain(name);
  },
);

test('refusals are remembered for a minute, for at most 100 queues', () => {
  const refusals = new RecentRefusals();
  for (const i of range(150)) refusals.note(`q${i}`, 0);
  refusals.note('q7', 30_000);
  expect([refusals.queues(59_000).length, refusals.queues(61_000)]).toEqual([100, ['q7']]);
});

test.skipIf(lacks('promtool'))("the manual's alerts fire when they should, and not before", async () => {
  const series = {
    zenqueue_up: '1x9 0x40',
    'zenqueue_events_total{event="dead"}': '0x9 1+1x40',
    'zenqueue_queue_oldest_age_seconds{queue="slow"}': '0+60x50',
    'zenqueue_queue_oldest_age_seconds{queue="slow.dead"}': '0+60x50',
    'zenqueue_queue_oldest_age_seconds{queue="held"}': '0+60x50',
    'zenqueue_queue_paused{queue="held"}': '1x50',
    'zenqueue_queue_schedule_refused{queue="full"}': '_x5 1x45',
    zenqueue_memory_bytes: '10x9 90x40',
    zenqueue_memory_limit_bytes: '100x50',
  };
  const labels = {
    ZenQueueDown: {},
    ZenQueueJobsDying: {},
    ZenQueueBacklogOld: { queue: 'slow' },
    ZenQueueLeftPaused: { queue: 'held' },
    ZenQueueScheduleRefused: { queue: 'full' },
    ZenQueueNearlyFull: {},
  };
  const checks = [...RULES.matchAll(/alert: (\w+)/g)].flatMap(([, alertname]) => [
    { alertname, eval_time: '8m', exp_alerts: [] },
    { alertname, eval_time: '40m', exp_alerts: [{ exp_labels: labels[alertname] }] },
  ]);
  const inputs = Object.entries(series).map(([series, values]) => ({ series, values }));
  const tests = [{ interval: '1m', input_series: inputs, alert_rule_test: checks }];
  const cwd = tempDirectory();
  writeFileSync(join(cwd, 'rules.yml'), RULES);
  writeFileSync(join(cwd, 'tests.yml'), JSON.stringify({ rule_files: ['rules.yml'], tests }));
  for (const args of [
    ['check', 'rules', 'rules.yml'],
    ['test', 'rules', 'tests.yml'],
  ]) {
    const { code, stdout, stderr } = await launch('promtool', args, { cwd }).exited;
    expect(code, stdout + stderr).toBe(0);
  }
});
