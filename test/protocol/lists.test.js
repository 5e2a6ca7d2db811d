import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringAt } from '../../dist/protocol/per-message.js';
import { bind, readLine } from '../../dist/protocol/request.js';

function listsOf(count, kwargs, action = 'push_many') {
  return bind(readLine(Buffer.from(`["${action}",${JSON.stringify(Array(count).fill(0))},{${kwargs}}]`))).lists;
}

const escaped = (text) =>
  `"${text.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`;

test('keys are read the same however they are escaped and spaced', () => {
  const key = fc.option(
    fc.string({ unit: fc.oneof(fc.constantFrom(...'a"\\,]é😀\n')), minLength: 1, maxLength: 256, size: 'max' }),
  );
  const property = fc.property(fc.array(fc.tuple(fc.oneof(key, fc.constant('plain')), fc.boolean())), (entries) => {
    const texts = entries.map(([text, escapes]) => (escapes && text !== null ? escaped(text) : JSON.stringify(text)));
    const { key: keys } = listsOf(entries.length, `"key":[ ${texts.join(' , ')} ]`);
    expect(entries.map((_, i) => stringAt(keys, i))).toEqual(entries.map(([text]) => text ?? undefined));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a key in a list is 1 to 256 whole characters', () => {
  for (const good of ['k', 'é', '😀'].map((character) => character.repeat(256)))
    expect(stringAt(listsOf(1, `"key":["${good}"]`).key, 0)).toBe(good);
  for (const bad of ['""', `"${'k'.repeat(257)}"`, `"${'é'.repeat(257)}"`, '"\\ud800"', '1', 'NaN', '[]', 'true'])
    expect(() => listsOf(1, `"key":[${bad}]`)).toThrow('invalid: key must be a string of 1 to 256 characters');
});

test('a number in a list is the number that it would be alone', () => {
  const seconds = fc.oneof(
    fc.double({ min: 0, max: 3e9, noNaN: true }),
    fc.tuple(fc.nat(), fc.nat(12)).map(([digits, places]) => digits / 10 ** places),
  );
  const property = fc.property(
    fc.array(fc.tuple(fc.option(seconds), fc.option(fc.integer({ min: 1 - 2 ** 31 })))),
    (rows) => {
      const [delay, priority] = [0, 1].map((column) => JSON.stringify(rows.map((row) => row[column])));
      const lists = listsOf(rows.length, `"delay":${delay},"priority":${priority}`);
      expect([...lists.delayMs]).toEqual(rows.map(([each]) => (each ?? 0) * 1000));
      expect([...lists.priority]).toEqual(rows.map(([, each]) => each ?? 0));
    },
  );
  fc.assert(property, { seed: 2, numRuns: 500 });
  expect([...listsOf(2, '"ttl":[null,1.5e1]').ttlMs]).toEqual([Infinity, 15_000]);
});

test.each([
  ['"delay":[1]', 'delay must list one entry for each of the 2 values'],
  ['"key":["a","b","c"]', 'key must list one key for each of the 2 values'],
  ['"delay":[1,-1]', 'delay[1] must be a number from 0'],
  ['"delay":[NaN,1]', 'delay[0] must be'],
  ['"ttl":[1,0]', 'ttl[1] must be a number above 0'],
  ['"priority":[1,"2"]', 'priority[1] must be an integer'],
  ['"priority":[1.5,2]', 'priority[0] must be an integer'],
  ['"delay":[1,2],"delay":3', 'delay is given twice'],
  ['"queue":["a",""]', 'queue must be 1 to 200 characters'],
  ['"end":["front","back"]', 'end must be'],
])('%s is refused by name', (kwargs, text) => {
  expect(() => listsOf(2, kwargs, 'push_each')).toThrow(`invalid: ${text}`);
});

test('only push_each takes a list of queues, in which a name is one queue however it is spelt', () => {
  const { queue } = listsOf(4, '"queue":["a",null,"\\u0061","default"]', 'push_each');
  expect([queue.names, [...queue.places]]).toEqual([
    ['a', 'default'],
    [0, 1, 0, 1],
  ]);
  expect(() => listsOf(1, '"queue":["a"]')).toThrow('queue must be');
  expect(() => listsOf(1, '"delay":[1]', 'push')).toThrow('delay must be');
  expect(() => listsOf(10_001, '', 'push_each')).toThrow('too_large');
});
