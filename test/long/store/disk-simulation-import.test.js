// An import on a disk that fails and loses power.
import { expect, test } from 'vitest';
import { collect } from '../../../dist/protocol/batch.js';
import { throughPowerCuts } from '../../support/power-cuts.js';
import { range, seeded } from '../../support/random.js';

const LINES = 400;

function runOf(line, random) {
  const value = Buffer.from(JSON.stringify([line, '.'.repeat(random.pick([0, 500]))]));
  const facts = line % 3 === 0 ? { attempt: 1, error: `error ${line}`, failedAt: 1 } : {};
  return { facts, messages: collect([value], value.length + 1) };
}

test.each(range(12, 1))('its mark always says how many messages the queue has, for seed %i', async (seed) => {
  const random = seeded(seed);
  const wrong = [];
  const markIn = async (store) =>
    (await (await store.transfer()).import('q', { runs: [], doneKeys: [] })).marks.get('m');
  const listed = async (store) => (await store.list('q', { count: 1000, bytes: 1e9 })).messages;
  const step = async (store) => {
    const from = await markIn(store);
    const lines = range(1 + random.below(3), Number(from ?? 0)).filter((line) => line < LINES);
    // Enough of them make the log begin a new record.
    const doneKeys = range(random.pick([0, 0, 0, 60])).map((n) => ({
      doneKey: `${n}${lines[0]}`.padEnd(250, '.'),
      attempt: 1,
      doneAt: Date.now(),
      endsAt: Date.now() + 20,
    }));
    const mark = { name: 'm', from, to: `${Number(from ?? 0) + lines.length}` };
    await (await store.transfer()).import('q', { runs: lines.map((line) => runOf(line, random)), doneKeys, mark });
  };
  const onOpen = async (store) => {
    const [mark = '0', { length }] = [await markIn(store), await listed(store)];
    if (Number(mark) !== length) wrong.push(`the mark is ${mark}, but there are ${length}`);
  };
  await throughPowerCuts(random, [step], { onOpen }, async (store) => {
    const messages = await listed(store);
    const lines = range(messages.length);
    expect(messages.map(({ value, error }) => [JSON.parse(value)[0], error])).toEqual(
      lines.map((line) => [line, line % 3 === 0 ? `error ${line}` : undefined]),
    );
    expect([wrong, lines.length > 5]).toEqual([[], true]);
  });
});
