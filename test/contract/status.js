import { expect, test } from 'vitest';
import { outcome, untilStats } from '../support/fixtures.js';
import { expectRefusal, LONG_MS } from './common.js';

const STATES = ['ready', 'delayed', 'leased', 'dead', 'done'];
const about = (inMs) => expect.closeTo(Date.now() + inMs, -5);

/** One message in each state, with the name of that state as its key. Returns their ids, by state. */
async function oneInEachState(queue) {
  const push = async (key, options) => [key, (await queue.push(key, { key, report: true, ...options })).id];
  const ids = [await push('done', { keepMs: LONG_MS }), await push('dead'), await push('leased')];
  const [done, dead] = await queue.reserve(3, { leaseMs: LONG_MS });
  await queue.ack([done]);
  await queue.release([dead], { dead: true, error: 'broken 😀' });
  return Object.fromEntries([...ids, await push('ready'), await push('delayed', { delayMs: LONG_MS })]);
}

export function statusContract(open) {
  test('status tells the state of a key, and no value', async () => {
    const { queue } = await open();
    const ids = await oneInEachState(queue);
    const found = [];
    for (const key of [...STATES, 'never pushed']) found.push(await queue.status({ key }));
    expect(found).toStrictEqual([
      { id: ids.ready, state: 'ready', attempt: 0 },
      { id: ids.delayed, state: 'delayed', attempt: 0, dueAt: about(LONG_MS) },
      { id: ids.leased, state: 'leased', attempt: 1, dueAt: about(LONG_MS) },
      { id: ids.dead, state: 'dead', attempt: 1, error: 'broken 😀' },
      { id: ids.done, state: 'done', attempt: 1, doneAt: about(0) },
      undefined,
    ]);
  });

  test('an id finds any message of its own queue that is not done', async () => {
    const { queue } = await open();
    const ids = await oneInEachState(queue);
    const [, { id }] = await queue.pushMany([1, 2, 3], { report: true });
    const states = await Promise.all(STATES.map(async (state) => (await queue.status({ id: ids[state] }))?.state));
    expect(states).toEqual(['ready', 'delayed', 'leased', 'dead', undefined]);
    expect(await queue.status({ id })).toEqual({ id, state: 'ready', attempt: 0 });
    expect(await queue.queue('other').status({ id })).toBeUndefined();
  });

  test('the status of a key is that of its live message, else its done one, else its newest dead letter', async () => {
    const { queue } = await open();
    const statusAfter = async (options) => {
      await queue.push(1, { key: 'k', keepMs: LONG_MS });
      const leases = await queue.reserve();
      await (options ? queue.release(leases, options) : queue.ack(leases));
      return queue.status({ key: 'k' });
    };
    await statusAfter({ dead: true, error: 'first' });
    expect(await statusAfter({ dead: true, error: 'second' })).toMatchObject({ state: 'dead', error: 'second' });
    expect(await statusAfter({ error: 'third' })).toMatchObject({ state: 'ready', attempt: 1, error: 'third' });
    expect(await statusAfter()).toEqual({ id: expect.any(String), state: 'done', attempt: 2, doneAt: about(0) });
  });

  test('a message that a pull is holding is not done until that pull ends', async () => {
    const { queue } = await open();
    const pulled = outcome(queue.pullMany(2));
    await untilStats(queue, { waiting: 1 });
    await queue.push(1, { key: 'k', keepMs: LONG_MS });
    await untilStats(queue, { ready: 0 });
    expect(await queue.status({ key: 'k' })).toEqual({ id: expect.any(String), state: 'leased', attempt: 0 });
    await queue.push(2);
    expect(await pulled).toEqual([1, 2]);
    expect(await queue.status({ key: 'k' })).toMatchObject({ state: 'done', attempt: 1 });
  });

  test.each(['remove', 'retry'])('%s with a state acts only on a message in that state', async (method) => {
    const { queue } = await open();
    const ids = await oneInEachState(queue);
    for (const key of STATES)
      for (const state of STATES.filter((other) => other !== key))
        for (const target of [{ key }, { id: ids[key] }])
          expect(await queue[method]({ ...target, state }), `${key} as ${state}`).toBe(false);
    for (const key of STATES) expect((await queue.status({ key })).state).toBe(key);

    const acted = [];
    for (const state of STATES) if (await queue[method]({ key: state, state })) acted.push(state);
    expect(acted).toEqual(method === 'remove' ? STATES : ['delayed', 'dead']);
  });

  test('with a state, remove leaves the other messages of a key alone', async () => {
    const { queue } = await open();
    await queue.push('dead', { key: 'k' });
    await queue.release(await queue.reserve(), { dead: true });
    await queue.push('running', { key: 'k' });
    await queue.reserve();
    await queue.push('successor', { key: 'k', replace: true });
    const leftAfter = async (state) => {
      await queue.remove({ key: 'k', state });
      return (await queue.list({ key: 'k' })).messages.map(({ value }) => value);
    };
    expect(await leftAfter('dead')).toEqual(['running', 'successor']);
    expect(await leftAfter('leased')).toEqual(['successor']);
  });

  test('a wrong target or state is named', async () => {
    const { queue } = await open();
    await expectRefusal(queue.status({}), 'status needs either { id } or { key }');
    await expectRefusal(queue.status({ key: 'k', state: 'done' }), 'no option "state"');
    await expectRefusal(queue.remove({ key: 'k', state: 'gone' }), 'state must be');
    await expectRefusal(queue.list({ state: 'done' }), 'state must be');
  });
}
