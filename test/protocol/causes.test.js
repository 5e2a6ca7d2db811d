import { expect, test } from 'vitest';
import { Causes, matcherOfCause } from '../../dist/protocol/causes.js';
import { wordOf } from '../support/dead-letters.js';
import { range, seeded } from '../support/random.js';

function topOf(errors, most = 100) {
  const causes = new Causes();
  for (const error of errors) causes.add(error, 1);
  return causes.top(most);
}

const textsOf = (errors) => topOf(errors).causes.map(({ error }) => error);

test('up to eight errors of one form stay apart', () => {
  const errors = range(8, 500).map((status) => `answered ${status}`);
  expect([textsOf(errors), textsOf([...errors, 'answered 422'])]).toEqual([errors, ['answered *']]);
});

test('a few rare errors do not merge the large causes of their form', () => {
  const statuses = [...Array(600).fill(503), ...Array(290).fill(404), ...range(10, 410)];
  expect(topOf(statuses.map((status) => `status code ${status}`)).causes.slice(0, 2)).toEqual([
    { error: 'status code 503', count: 600 },
    { error: 'status code 404', count: 290 },
  ]);
});

test('many ids are folded even if each has several letters', () => {
  expect(textsOf(range(500).map((n) => `no user ${n % 50}`))).toEqual(['no user *']);
});

test.each([
  [(n) => `HTTP ${n % 2 ? 422 : 503} for order ${n}.`, ['HTTP 503 for order *.', 'HTTP 422 for order *.']],
  [(n) => `${wordOf(n)}@example.com bounced: 550`, ['* bounced: 550']],
  [(n) => `can't find 'Mr ${wordOf(n)}' in "users"`, [`can't find '*' in "users"`]],
  [(n) => `GET https://a.example/v1/${n}f-beef-cafe?try=${n}`, ['GET https://a.example/v1/*?try=*']],
  [(n) => `订单${n}失败`, ['订单*失败']],
])('beyond that, only the words that vary most become *: %#', (errorOf, expected) => {
  expect(textsOf(range(40).map(errorOf))).toEqual(expected);
});

test('a cause with * folds that slot of its form', () => {
  expect(topOf(['a 1 b 2', 'a 1 b *', 'a 2 b 3']).causes).toEqual([
    { error: 'a 1 b *', count: 2 },
    { error: 'a 2 b *', count: 1 },
  ]);
});

test('what is beyond the top counts as others', () => {
  expect(topOf(['a', 'b', 'b', 'c'], 1)).toEqual({ causes: [{ error: 'b', count: 2 }], others: 2 });
});

test("a cause's count is that of the errors that are of it, also after pages have been merged", () => {
  const pieces = [...`  ..*@"'\`:-12é中`, 'a', 'b7', '""', '\n', '😀'];
  for (const seed of range(400)) {
    const { below, pick, chance } = seeded(seed);
    const forms = range(1 + below(4)).map(() =>
      range(below(9)).map(() => (chance(0.3) ? 1 + below(12) : pick(pieces))),
    );
    const fill = (piece) => (typeof piece === 'string' ? piece : chance(0.03) ? pick(pieces) : below(piece));
    const pages = range(1 + below(4)).map(() => range(below(60)).map(() => pick(forms).map(fill).join('')));
    const merged = new Causes();
    for (const page of pages) for (const { error, count } of topOf(page).causes) merged.add(error, count);
    const errors = pages.flat();
    for (const { causes, others } of [merged.top(1000), topOf(errors, 1000)]) {
      const counted = causes.map(({ error }) => ({
        error,
        count: errors.filter(matcherOfCause(error)).length,
      }));
      expect({ seed, causes, others }).toEqual({ seed, causes: counted, others: 0 });
    }
  }
});

test('the number of forms and their text are bounded', () => {
  const short = topOf(range(10_000).map(wordOf), Infinity);
  const long = topOf(
    range(1000).map((n) => wordOf(n).padEnd(4096, ' x')),
    Infinity,
  );
  expect([short.causes.length + short.others, long.causes.length + long.others]).toEqual([10_000, 1000]);
  expect([short.causes.length <= 2000, long.causes.length <= 250]).toEqual([true, true]);
});

test('a large cause that comes late, and thinly, is still found', () => {
  const causes = new Causes();
  for (const n of range(2000)) causes.add(`early ${wordOf(n)}`, 20);
  for (const n of range(60_000)) causes.add(n % 100 === 0 ? 'late' : wordOf(n), 1);
  expect(causes.top(1).causes[0].error).toBe('late');
});
