import { expect, test } from 'vitest';
import { drain, statsOf } from '../support/fixtures.js';
import { expectRefusal, LONG_MS, ODD_NAMES, reserveAll, valuesOf } from './common.js';

export function groupsContract(open) {
  test('a group has one lease at a time, in order, and groups take turns', async () => {
    const { queue } = await open();
    await queue.pushMany(['a1', 'a2', 'a3'], { group: 'a' });
    await queue.pushMany(['b1', 'none', 'b2'], { group: ['b', null, 'b'] });
    const [a1, b1, none] = await reserveAll(queue);
    expect([valuesOf([a1, b1, none]), (await statsOf(queue)).ready]).toEqual([['a1', 'b1', 'none'], 3]);
    await queue.push('c1', { group: 'c' });
    await queue.ack([b1]);
    await queue.ack([a1]);
    expect(valuesOf(await reserveAll(queue))).toEqual(['c1', 'b2', 'a2']);
  });

  test('a retry keeps a group blocked, and death, removal or a pull frees it', async () => {
    const { queue } = await open();
    await queue.pushMany([1, 2, 3, 4], { group: 'g' });
    const [first] = await reserveAll(queue);
    await queue.release([first], { delayMs: LONG_MS });
    expect(await reserveAll(queue)).toEqual([]);
    await queue.retry({ id: first.id });
    expect(await reserveAll(queue, { leaseMs: 1, maxAttempts: 2 })).toMatchObject([{ value: 1, attempt: 2 }]);
    const [second] = await queue.reserve();
    await queue.remove({ id: second.id });
    expect([second.value, await drain(queue)]).toEqual([2, [3, 4]]);
  });

  test('groups, keys and names of schedules stay text, of 1 to 256 characters', async () => {
    const { queue } = await open();
    await queue.pushMany(ODD_NAMES, { key: ODD_NAMES, group: ODD_NAMES });
    expect(valuesOf(await reserveAll(queue))).toEqual(ODD_NAMES);
    for (const name of ODD_NAMES) {
      await queue.push('behind', { group: name });
      await queue.schedule(name, name, { everyMs: LONG_MS, key: name, group: name });
      expect((await queue.list({ key: name })).messages).toMatchObject([{ value: name, key: name, group: name }]);
    }
    expect(await reserveAll(queue)).toEqual([]);
    const inOrder = ODD_NAMES.toSorted((a, b) => Buffer.from(a).compare(Buffer.from(b)));
    expect(await queue.schedules()).toMatchObject(inOrder.map((name) => ({ name, key: name, group: name })));
    for (const name of ODD_NAMES)
      expect([await queue.unschedule(name), await queue.remove({ key: name })]).toEqual([true, true]);

    for (const bad of ['', 7, 'x'.repeat(257), '\ud800']) {
      await expectRefusal(queue.push(1, { group: bad }), 'group must be a string of 1 to 256');
      await expectRefusal(queue.pushMany([1, 2], { group: ['g', bad] }), 'group[1] must be');
      await expectRefusal(queue.schedule(bad, 1, { everyMs: LONG_MS }), 'name must be a string of 1 to 256');
      await expectRefusal(queue.remove({ key: bad }), 'key must be a string of 1 to 256');
    }
    await expectRefusal(queue.pushMany([1, 2], { group: ['g'] }), 'group must list one entry for each');
    expect([await drain(queue), await queue.schedules()]).toEqual([ODD_NAMES.map(() => 'behind'), []]);
  });

  test('groups take turns when messages are pulled from the back', async () => {
    const { queue } = await open();
    await queue.pushMany(['a1', 'a2', 'a3', 'b1', 'b2', 'b3'], { group: ['a', 'a', 'a', 'b', 'b', 'b'] });
    expect(await queue.pullMany(6, { end: 'back' })).toEqual(['b1', 'a1', 'b2', 'a2', 'b3', 'a3']);
  });
}
