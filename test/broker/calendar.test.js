import { expect, test } from 'vitest';
import { nextTick, standardCron } from '../../dist/broker/calendar.js';
import { range, seeded } from '../support/random.js';

/** The next ticks after a time, all in UTC and to the minute. */
function ticks(cron, zone, after, count) {
  let time = Date.parse(`${after}Z`);
  return range(count).map(() => {
    time = nextTick(cron, zone, time);
    return new Date(time).toISOString().slice(0, 16);
  });
}

test.each([
  ['30 2 * * *', 'Europe/Paris', '2027-03-27T00:00', ['03-27T01:30', '03-28T01:00', '03-29T00:30']],
  ['*/20 * * * *', 'Europe/Paris', '2027-03-28T00:30', ['03-28T00:40', '03-28T01:00', '03-28T01:20']],
  ['*/20 2 * * *', 'America/New_York', '2027-03-14T00:00', ['03-14T07:00', '03-15T06:00']],
  ['15 2 * * *', 'Australia/Lord_Howe', '2027-10-02T00:00', ['10-02T15:30', '10-03T15:15']],
  ['0 0 * * *', 'America/Havana', '2027-03-13T12:00', ['03-14T05:00', '03-15T04:00']],
  ['0 12 * * *', 'Pacific/Apia', '2011-12-29T00:00', ['12-29T22:00', '12-30T10:00', '12-30T22:00']],
])('times of "%s" that %s skips fire once, as the clocks jump', (cron, zone, after, expected) => {
  expect(ticks(cron, zone, after, expected.length).map((time) => time.slice(5))).toEqual(expected);
});

test.each([
  ['30 2 * * *', 'Europe/Paris', '2027-10-30T00:00', ['10-30T00:30', '10-31T00:30', '11-01T01:30']],
  ['*/20 2 * * *', 'Europe/Paris', '2027-10-31T00:30', ['10-31T00:40', '11-01T01:00']],
  ['30 1 * * *', 'America/New_York', '2027-11-07T06:10', ['11-08T06:30']],
  ['45 1 * * *', 'Australia/Lord_Howe', '2027-04-03T00:00', ['04-03T14:45', '04-04T15:15']],
])('times of "%s" that %s repeats fire only the first time', (cron, zone, after, expected) => {
  expect(ticks(cron, zone, after, expected.length).map((time) => time.slice(5))).toEqual(expected);
});

test.each([
  ['*/15 * * * *', 'America/New_York', '2027-11-07T05:30', ['11-07T05:45', '11-07T06:00', '11-07T06:15']],
  ['*/20 * * * *', 'Europe/Paris', '2027-10-31T01:30', ['10-31T01:40', '10-31T02:00', '10-31T02:20']],
  ['30 * * * *', 'Europe/Paris', '2027-10-31T00:00', ['10-31T00:30', '10-31T01:30', '10-31T02:30']],
  ['0 10 0-23 * * *', 'Europe/London', '2027-10-31T00:00', ['10-31T00:10', '10-31T01:10', '10-31T02:10']],
  ['45 * * * *', 'Australia/Lord_Howe', '2027-04-03T14:00', ['04-03T14:45', '04-03T15:15', '04-03T16:15']],
  ['30 * * * 1', 'Europe/Paris', '2027-10-31T00:00', ['10-31T23:30']],
])('"%s", whose hour is a wildcard, keeps running while %s repeats an hour', (cron, zone, after, expected) => {
  expect(ticks(cron, zone, after, expected.length).map((time) => time.slice(5))).toEqual(expected);
});

test('a sixth field is seconds, and a tick is always later than the time given', () => {
  const time = Date.parse('2027-01-01T00:00:15Z');
  const next = [-1, -0.5, 0, 999].map((offset) => nextTick('*/15 * * * * *', 'UTC', time + offset) - time);
  expect(next).toEqual([0, 0, 15_000, 15_000]);
});

test('days, months and weekdays give what a walk through the calendar gives', () => {
  const random = seeded(3);
  const DAY_MS = 86_400_000;
  const some = (...choices) => (random.chance(0.4) ? undefined : [random.pick(choices), random.pick(choices)]);
  for (const _ of range(300)) {
    const [days, months, weekdays] = [some(1, 2, 15, 29, 30, 31), some(1, 2, 3, 4, 12), some(0, 1, 5)];
    if (months?.every((month) => month === 2 || month === 4)) months.push(5);
    const matches = (date) => {
      const [onDay, onWeekday] = [days?.includes(date.getUTCDate()), weekdays?.includes(date.getUTCDay())];
      return (months?.includes(date.getUTCMonth() + 1) ?? true) && (onDay || onWeekday || !(days || weekdays));
    };
    const cron = `0 0 ${days ?? '*'} ${months ?? '*'} ${weekdays ?? '*'}`;
    const after = Date.UTC(2027 + random.below(2), 0, random.below(random.pick([70, 365])));
    let expected = after + DAY_MS;
    while (!matches(new Date(expected))) expected += DAY_MS;
    expect(new Date(nextTick(cron, 'UTC', after)), `${cron} after ${new Date(after)}`).toEqual(new Date(expected));
  }
});

test.each(['Mars/Olympus', '+01:00', 'UTC+1'])('the zone %s is refused by name', (zone) => {
  expect(() => nextTick('0 3 * * *', zone, 0)).toThrow(`not "${zone}"`);
});

test.each([
  ['@hourly', '0 * * * *'],
  [' @DAILY ', '0 0 * * *'],
  ['@midnight', '0 0 * * *'],
  ['@weekly', '0 0 * * 0'],
  ['@monthly', '0 0 1 * *'],
  ['@yearly', '0 0 1 1 *'],
  ['@annually', '0 0 1 1 *'],
  ['0/15 * * * *', '*/15 * * * *'],
  ['5/10 5/10 0/2 1/7 feb/3 MON/2', '5-59/10 5-59/10 */2 1-31/7 2-12/3 1-6/2'],
  ['0 22-2 28-3 NOV-FEB FRI-MON', '0 22-23,0-2 28-31,1-3 11-12,1-2 5-6,0-1'],
  ['50-10/7 21-4/2,12 * NOV-MAR/2 fri-tue/2', '50,57,4 21,23,1,3,12 * 11,1,3 5,0,2'],
  ['0 0 1 * +6-0', '0 0 1 * +6,0'],
  ['0 0 * * 7-2', '0 0 * * 0-2'],
  ['0 9 * June Friday-Monday', '0 9 * Jun 5-6,0-1'],
])('the shorthands of "%s" are written out', (typed, standard) => {
  expect(standardCron(typed)).toBe(standard);
});

test.each([
  ' 0  3 * * * ',
  '0 0 * * FRI-SUN',
  '0 0 * * 5-7',
  '0 0 * * 7-7',
  '0 0 * * 0-7',
  '0 0 L * 1-5#2',
  '0 0 12 ? * mon',
])('"%s" has no shorthand, and is kept as it is', (cron) => expect(standardCron(cron)).toBe(cron));

test.each([
  ['@reboot', 'outlasts restarts'],
  ['@every 5m', 'is an interval'],
  ['@fortnightly', '@hourly, @daily'],
  ['0/0 * * * *', 'cron "0/0 * * * *" cannot be read'],
  ['0 25-2 * * *', 'cannot be read'],
  ['0 22-2/0 * * *', 'cannot be read'],
  [`${'30-29/2,'.repeat(20)}0 * * * *`, 'at most 1024 characters'],
])('the cron %s is refused with its cause', (cron, cause) => {
  expect(() => nextTick(standardCron(cron), 'UTC', 0)).toThrow(cause);
});
