import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { readDuration } from '../../dist/base/readers/durations.js';
import { readInteger } from '../../dist/base/readers/numbers.js';
import { readRate } from '../../dist/base/readers/rates.js';
import { parseSize } from '../../dist/base/readers/sizes.js';
import { readTime } from '../../dist/base/readers/times.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

describe('durations', () => {
  test.each([
    [500, ['500ms', '500MS', '.5', '0.5 s', '500 milliseconds', 'PT0.5S', '5e2ms']],
    [90_000, ['90', '90.', ' 90 sec\r', '1m30s', '1.5min', '1 Minute, 30 Seconds', '90\u00a0S']],
    [5 * MINUTE, ['5m', '5min', '5 minutes', '5 MIN', '5\u202fmins', 'PT5M', 'pt5m']],
    [1.5 * HOUR, ['1h30m', '1h 30m', '1.5h', '1H30m', '1 hour and 30 minutes', '1hr30min', 'PT1H30M']],
    [1.5 * DAY, ['1d12h', '36 hrs', '1 day 12 hours', 'P1DT12H']],
    [14 * DAY, ['2w', '2 weeks', '1wk 7d', 'P2W']],
  ])('%i ms can be written in many ways', (ms, texts) => {
    for (const text of texts) expect(readDuration('x', text), text).toBe(ms);
  });

  test.each([
    ['a capital M', ['3M', '3 M', '1d3M', '1H30M', '3M 5s']],
    ['months and years', ['1mo', '1 month', '6 Months', '1y', '2 years', '1y6m', 'P3M', 'P1Y']],
    ['no unit', ['1h30', '1h 30', '1m30.5']],
    ['colons', ['1:30', '01:30:00']],
    ['comma', ['1,5h', '1,500ms']],
  ])('one with %s is refused with that cause', (cause, texts) => {
    for (const text of texts)
      expect(() => readDuration('--ttl', text), text).toThrow(new RegExp(`--ttl ".*ambiguous.*${cause}`));
  });

  test('a capital M is minutes where there is someone to warn', () => {
    const warn = vi.fn();
    expect(['3M', '3m', '3MS', 'PT3M'].map((text) => readDuration('--delay', text, warn))).toEqual([
      180_000, 180_000, 3, 180_000,
    ]);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/^--delay 3M .*minutes/)]]);
  });

  test('other text is no duration', () => {
    const texts = [
      '',
      ' ',
      '-1',
      'h',
      '5 parsecs',
      '1constructor',
      '1m1m',
      '1s1h',
      '1h and',
      '1 000s',
      'P',
      'PT',
      'P5',
      'P1T5S',
      '1e999s',
    ];
    for (const text of texts) expect(readDuration('x', text), text).toBeUndefined();
  });
});

test.each([
  [10, 1000, ['10/1', '10/1s', '10/s', '10 / sec', '10 per second', '10r/s', '10 jobs a second', '10/S']],
  [100, MINUTE, ['100/m', '100/min', '100 requests per minute']],
  [100, 5 * MINUTE, ['100/5min', '100 every 5 minutes', '100/PT5M']],
  [1000, HOUR, ['1000/hour', '1,000/hour', '1_000/h', '1\u202f000 an hour']],
])('a rate of %i in %i ms can be written in many ways', (count, perMs, texts) => {
  for (const text of texts) expect(readRate('x', text), text).toEqual({ count, perMs });
});

test.each([
  ['0.5/s', 'whole number'],
  ['1.000/hour', 'whole number'],
  ['1,5/s', 'whole number'],
  ['100/month', 'months and years'],
  ['100/M', 'capital M'],
])('the rate %s is refused with its cause', (text, cause) => {
  expect(() => readRate('x', text)).toThrow(cause);
});

test('other text is no rate', () => {
  for (const text of ['', '10', '10/', '/s', '10/s/s', 'fast']) expect(readRate('x', text), text).toBeUndefined();
});

test('an integer may have separators between its thousands, and no others', () => {
  const texts = ['-7', '1_0', '1,000,000', ' 1\u00a0000 ', '1,5', '0,500', '1.000', ''];
  expect(texts.map(readInteger)).toEqual([-7, 10, 1e6, 1000, undefined, undefined, undefined, undefined]);
});

test.each([
  [12, ['12', '12b', '12 bytes']],
  [2 ** 29, ['512Mi', '512 MiB', '512M', '512m', '0.5Gi', '512\u00a0mib\r']],
  [1.5e9, ['1.5 GB', '1500mb', '1500000kB', '15e8']],
])('a size of %i bytes can be written in many ways', (bytes, texts) => {
  for (const text of texts) expect(parseSize('x', text), text).toBe(bytes);
});

test('a wrong size is refused by name', () => {
  for (const text of ['', '0', '-1', '5 parsecs', '1i', '1ib'])
    expect(() => parseSize('--max-disk', text), text).toThrow('--max-disk must');
  expect(() => parseSize('--max-disk', '1,5GB')).toThrow('comma');
});

describe('times', () => {
  test.each([
    '2027-01-01T09:00Z',
    '2027-01-01 09:00:00 UTC',
    '2027-01-01t09:00:00.000z',
    '2027-01-01T10:00+01:00',
    '2027-01-01 03:30:00 -0530',
    '2026-12-31 11pm -10',
    '2027/1/1 9:00 AM GMT',
    '20270101T090000Z',
    '1798794000',
    '@1798794000',
  ])('%s is nine in the morning, UTC', (text) => {
    expect(readTime('x', text)).toBe(Date.UTC(2027, 0, 1, 9));
  });

  test('any instant is read back from its ISO text', () => {
    const date = fc.date({ min: new Date(0), max: new Date('2300'), noInvalidDate: true });
    const property = fc.property(date, (each) => void expect(readTime('x', each.toISOString())).toBe(each.getTime()));
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test.each([
    ['2027-02-30T09:00Z', 'no such date'],
    ['2027-02-29', 'no such date'],
    ['2027-13-01', 'no such date'],
    ['2027-01-00', 'no such date'],
    ['2027-01-01T24:00Z', 'no such time'],
    ['2027-01-01 13:00 pm', 'no such time'],
    ['01/02/2027', 'the day or the month'],
    ['1.2.27 09:00', 'the day or the month'],
    ['09:00', 'no date'],
    ['2027-01-01 09:00 CST', 'letters of a zone'],
    ['1798794000000', 'milliseconds'],
    ['2027-01-01T09:00', 'does not know your time zone'],
  ])('%s is refused with its cause', (text, cause) => {
    expect(() => readTime('x', text)).toThrow(cause);
  });

  test('GMT is not blamed for a form that is not read', () => {
    expect(readTime('x', 'Fri, 01 Jan 2027 09:00:00 GMT')).toBeUndefined();
  });

  test('other text is no time', () => {
    for (const text of ['', 'soon', '5m', '2027', '20270101', '2027-01'])
      expect(readTime('x', text), text).toBeUndefined();
  });
});
