import { expect, test } from 'vitest';
import { drain, outcome, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { LONG_MS, NOW } from './common.js';

export function waitsUnderLimitsContract(open) {
  test('pulls that gather under a rate hand over what they have, whoever is first in line', async () => {
    const { queue, waiters } = await open();
    await queue.configure({ rate: { count: 10, perMs: LONG_MS } });
    const pulls = [outcome(queue.pullMany(20)), outcome(queue.pullMany(20))];
    await waiters(2);
    await queue.pushMany(range(10));
    await untilStats(queue, { ready: 0 });
    await queue.pushMany(range(90, 10));
    expect(await Promise.race(pulls)).toEqual(range(10));
  });

  test('pulls that gather under a maxLength are filled one after another', async () => {
    const { queue, waiters } = await open();
    await queue.configure({ maxLength: 10 });
    const pulls = Promise.all(range(3).map(() => queue.pullMany(5)));
    await waiters(3);
    for (const value of range(15)) await until(async () => (await outcome(queue.push(value))) === undefined);
    expect((await pulls).sort((a, b) => a[0] - b[0])).toEqual([range(5), range(5, 5), range(5, 10)]);
  });

  test('a pull that gathers hands over what it has when that keeps a push out', async () => {
    const { queue, waiters } = await open();
    await queue.configure({ maxLength: 10 });
    const pull = queue.pullMany(50);
    await waiters(1);
    await queue.pushMany(range(6));
    await untilStats(queue, { ready: 0 });
    expect(await outcome(queue.pushMany(range(6, 6)))).toMatchObject({ code: 'full' });
    expect(await pull).toEqual(range(6));
    await queue.pushMany(range(6, 6));
    expect(await drain(queue)).toEqual(range(6, 6));
  });

  test('a pull passes workers that concurrency holds back', async () => {
    const { queue, waiters } = await open();
    await queue.configure({ concurrency: 1 });
    await queue.pushMany(['leased', 'pulled', 'next']);
    const [lease] = await queue.reserve();
    const waiting = queue.reserve();
    await waiters(1);
    expect(await queue.pull(NOW)).toBe('pulled');
    await queue.ack([lease]);
    expect((await waiting)[0].value).toBe('next');
  });
}
