// The parts of the dashboard that need no browser. It is shipped as one script, so these come from its source.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { indent, isOneValue, quoteValues } from '../../dashboard/api/json.ts';
import { countsOfRow, figuresOf } from '../../dashboard/overview/figures.ts';
import { History, MAX_QUEUES, MAX_SAMPLES } from '../../dashboard/overview/history.ts';
import { troubleFirst } from '../../dashboard/overview/order.ts';
import { nearestName } from '../../dashboard/queue/nearest-name.ts';
import { age, joinFacts } from '../../dashboard/ui/format.ts';

const at = (time, counts, ...rest) => figuresOf({ ...countsOfRow(['']), ...counts }, time, ...rest);

test.each([
  ['a steady total', at(12, { pushed: 30 }, at(10, { pushed: 10 })), 10],
  ['a total that has started again', at(12, { pushed: 4 }, at(10, { pushed: 500 })), 0],
  ['a new queue', at(12, { pushed: 6 }, undefined, 10), 3],
  [
    'a new queue that was first met just after a reading',
    at(12, { pushed: 6 }, at(10.1, { pushed: 6 }, undefined, 10)),
    3,
  ],
  ['a first reading', at(12, { pushed: 6 }), Number.NaN],
  ['a clock that was set back', at(5, { pushed: 30 }, at(10, { pushed: 10 })), Number.NaN],
  ['a reading just after another', at(12.1, { pushed: 99 }, at(12, { pushed: 6 }, undefined, 10)), 3],
])('the rate of %s', (_what, figures, rate) => {
  expect(figures.in).toBe(rate);
});

test('the history keeps a bounded past', () => {
  const history = new History();
  for (let time = 1; time < MAX_SAMPLES * 2; time++) history.record('q', at(time));
  expect(history.view('q')).toHaveLength(MAX_SAMPLES);
});

test.each([
  ['an older reading leaves the past', 999, [1000]],
  ['a clock that was set back starts it again', 400, [400]],
])('in the history, %s', (_what, time, times) => {
  const history = new History();
  for (const each of [1000, time]) history.record('q', at(each));
  expect(history.view('q').map(([each]) => each)).toEqual(times);
});

test('a full history makes room for a queue that is looked at, at the cost of one that never was', () => {
  const history = new History();
  for (let i = 0; i <= MAX_QUEUES; i++) history.record(`q${i}`, at(1));
  const lengths = ['q0', `q${MAX_QUEUES}`, 'q0', 'q1'].map((name) => history.view(name).length);
  expect(lengths).toEqual([1, 0, 1, 0]);
});

test('the worst of each kind of trouble comes before the second worst of any', () => {
  const queues = Object.entries({
    calm: { ready: 9, oldestAge: 5 },
    few: { dead: 1 },
    many: { dead: 9 },
    old: { ready: 1, oldestAge: 70 },
    older: { ready: 1, oldestAge: 700 },
    paused: { paused: -1 },
  }).map(([name, counts]) => [name, at(1000, counts)]);
  expect(troubleFirst(queues).map(([name]) => name)).toEqual(['many', 'older', 'paused', 'few', 'old', 'calm']);
});

test.each([
  [0.4, '0 s'],
  [119, '1 min'],
  [3600, '1 h'],
  [7140, '1 h 59 min'],
  [47 * 3600, '1 d 23 h'],
])('%d seconds are %s', (seconds, text) => {
  expect(age(seconds)).toBe(text);
});

test.each([
  ['Emails', 'emails'],
  ['email', 'emails'],
  ['invocies', 'invoices'],
  ['reports', undefined],
  ['x', undefined],
])('the queue nearest to %s is %s', (typed, meant) => {
  expect(nearestName(typed, ['a', 'emails', 'invoices'])).toBe(meant);
});

test('a key cannot reverse the facts after it', () => {
  expect(joinFacts('key a\u202eb', false, 'group c')).toBe('key a\\u202eb · group c');
});

test('values are cut out of a reply as they are', () => {
  const values = ['-Infinity', '1.0E+2', '"\\\\"', '{"value": [NaN, "]}\\""], "error":1}', '[]'];
  const error = '"value":1}';
  const entries = values.map((value) => `{"error":${JSON.stringify(error)},"value":${value}}`);
  expect(JSON.parse(quoteValues(`[${entries}]`, 100))).toEqual(
    values.map((value) => ({ error, value, length: value.length })),
  );
  expect(values.every(isOneValue)).toBe(true);
  expect(['', '1,2', '1],{"queue":"x"}]', '[1]]', '"a', '"a\\"', '[[1]', ']['].filter(isOneValue)).toEqual([]);
});

test('JSON is laid out with its tokens unchanged, even when cut short or deeply nested', () => {
  expect(indent('{"a,":[1.0, NaN],"b\\"":{}}')).toBe('{\n  "a,": [\n    1.0,\n    NaN\n  ],\n  "b\\"": {}\n}');
  expect(indent('["a, {b\\')).toBe('[\n  "a, {b\\');
  expect(indent('['.repeat(1000)).length).toBeLessThan(50_000);
});

test("uPlot's licence is shipped with it", () => {
  expect(readFileSync(new URL('../../dist/dashboard/uplot-license.txt', import.meta.url), 'utf8')).toContain('MIT');
});
