import { expect, test } from 'vitest';
import { drain, statsOf } from '../support/fixtures.js';
import { range } from '../support/random.js';
import { expectRefusal, reserveAll } from './common.js';

const META = JSON.parse('{"requestId":"r\\u001f\\n😀","__proto__":{"a":[1,null]},"value":"\\",\\"receipt\\":\\""}');

const metaOfSize = (bytes) => ({ a: 'x'.repeat(bytes - '{"a":""}'.length) });

export function metaContract(open) {
  test('meta follows its message through a retry, the dead queue and a redrive', async () => {
    const { queue } = await open();
    await queue.push('job', { meta: META });
    const seen = [];
    for (const options of [{ delayMs: 1, error: 'again' }, { dead: true }]) {
      const leases = await queue.reserve();
      await queue.release(leases, options);
      seen.push(leases[0]);
    }
    seen.push(...(await queue.list({ state: 'dead' })).messages);
    await queue.redrive();
    seen.push(...(await queue.reserve()));
    expect(seen.map(({ value, meta }) => JSON.stringify([value, meta]))).toEqual(
      range(4).map(() => JSON.stringify(['job', META])),
    );
  });

  test.each(['front', 'back'])('a peek and a pull from the %s give values alone', async (end) => {
    const { queue } = await open();
    const values = [1, { meta: 2 }, 'x'.repeat(70_000), '\u001f', null];
    await queue.pushMany(values, { meta: [META, null, META, {}, META] });
    expect(await queue.peek()).toEqual(
      values.map((value) => ({ id: expect.any(String), attempt: 0, error: null, value })),
    );
    const pulled = [await queue.pull({ end }), ...(await queue.pullMany(4, { end }))];
    expect(pulled).toEqual(end === 'front' ? values : values.toReversed());
  });

  test('each message has its own meta, or none', async () => {
    const { queue } = await open();
    await queue.pushMany([0, 1], { meta: { n: 'both' } });
    await queue.pushMany([2, 3], { meta: [null, { n: 3 }] });
    await Promise.all([queue.push(4, { meta: { n: 4 } }), queue.push(5), queue.push(6, { meta: { n: 4 } })]);
    const metas = (await reserveAll(queue)).sort((a, b) => a.value - b.value).map(({ meta }) => meta?.n);
    expect(metas).toEqual(['both', 'both', undefined, 3, 4, undefined, 4]);
  });

  test('meta of up to 16 KiB is taken, and counts towards the bytes of its queue', async () => {
    const { queue } = await open();
    await expectRefusal(queue.push(1, { meta: metaOfSize(16_385) }), 'meta of 16385 bytes', 'too_large');
    await queue.push(1, { meta: metaOfSize(16_384) });
    expect((await statsOf(queue)).bytes).toBeGreaterThan(16_384);
    expect(await drain(queue)).toEqual([1]);
  });

  test('a meta that is no JSON object is named, and stores nothing', async () => {
    const { queue } = await open();
    const circular = {};
    circular.self = circular;
    for (const meta of ['{}', 1, [], new Date(), new Map(), circular, { big: 1n }])
      await expectRefusal(queue.push(1, { meta }), 'invalid: meta ');
    await expectRefusal(queue.pushMany([1, 2], { meta: [{}, 'x'] }), 'meta[1] must be');
    await expectRefusal(queue.pushMany([1, 2], { meta: [{}] }), 'meta must list one entry for each');
    expect(await queue.stats()).toEqual({});
  });

  test('a lease tells its queue, key, group, time of push and whether it is the last attempt', async () => {
    const { queue: first } = await open();
    const queue = first.queue('facts');
    await queue.pushMany(['plain', 'named'], { key: [null, '"\\é\0'], group: [null, 'g\n'] });
    const { messages } = await queue.list();
    const leases = await reserveAll(queue, { maxAttempts: 2 });
    const facts = { queue: 'facts', meta: undefined, isLastAttempt: false };
    expect(leases).toMatchObject([
      { ...facts, value: 'plain', key: undefined, group: undefined, pushedAt: messages[0].pushedAt },
      { ...facts, value: 'named', key: '"\\é\0', group: 'g\n', pushedAt: messages[1].pushedAt },
    ]);
    await queue.release(leases);
    const last = await reserveAll(queue, { maxAttempts: 2 });
    expect(last).toMatchObject(messages.map(({ pushedAt }) => ({ pushedAt, isLastAttempt: true })));
    await queue.release(last);
    expect((await reserveAll(queue.queue('facts.dead'), { maxAttempts: 1 }))[1]).toMatchObject({
      queue: 'facts.dead',
      key: '"\\é\0',
      isLastAttempt: false,
    });
  });
}
