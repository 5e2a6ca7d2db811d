// Workers that are killed by their jobs, or blocked by them, again and again.
import { describe, expect, test } from 'vitest';
import { connect, drain, serve, serveApart } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';
import { expectOnlyThatJobDies, keepWorking, PLACES, workOff } from '../support/workers.js';

describe.each(PLACES)('in %s', (_place, open) => {
  test.each([
    ['an instant handler', 'consume((job) => { note(job); if (job === 500) process.exit(1); }, { leaseMs: 200 })'],
    [
      'sixteen slots',
      'consume(async (job) => { note(job); await sleep(2); if (job === 500) process.exit(1); }, { leaseMs: 200, concurrency: 16 })',
    ],
    [
      'batches',
      'consumeMany((jobs) => { jobs.map(note); if (jobs.includes(500)) process.exit(1); }, { leaseMs: 200, batchSize: 20 })',
    ],
  ])('with %s, a job that kills its worker takes no other to the dead queue', async (_name, call) => {
    await expectOnlyThatJobDies(await open(), call);
  });

  test.each([1, 2])('with %i attempts, fetching ahead kills no job', async (maxAttempts) => {
    const handler = '(job) => { note(job); if (job === 150) process.exit(1); }';
    const body = `queue.consume(${handler}, { leaseMs: 300, maxAttempts: ${maxAttempts} })`;
    const { ran, dead } = await workOff(await open(), 300, body);
    expect([dead, new Set(ran).size]).toEqual([[150], 300]);
  });
});

test('the blocking of several consumers in one process does not add up', async () => {
  const { url } = await serveApart();
  const names = ['a', 'b', 'c', 'd'];
  const client = connect(url);
  for (const [index, name] of names.entries()) await client.queue(name).pushMany(range(2, index * 2));
  const body = `for (const name of ${JSON.stringify(names)})
    queue.queue(name).consume((job) => { note(job); block(350); }, { leaseMs: 1000 });`;
  const worker = keepWorking(url, body);
  await until(async () => Object.values(await client.stats()).every(({ ready, leased }) => ready + leased === 0));
  expect((await worker.stop()).sort()).toEqual(range(8));
});

test('several jobs that kill their worker, on two queues, take no other with them', async () => {
  const { url } = await serve();
  const other = connect(`${url}/other`);
  await other.pushMany(range(8));
  // Each of the three crashes twice before it is a suspect, which can cost a job of the other queue six attempts.
  const body = `
    const options = { leaseMs: 200, concurrency: 8 };
    queue.queue('other').consume(() => sleep(150), { ...options, maxAttempts: 7 });
    queue.consume(async (job) => { await sleep(5); if (job % 20 === 3) process.exit(1); }, options);`;
  const { dead } = await workOff(url, 60, body);
  expect([dead.sort((a, b) => a - b), await drain(other.queue('other.dead'))]).toEqual([[3, 23, 43], []]);
});

describe.each(PLACES.slice(0, 2))('in %s', (_place, open) => {
  test('a job that has returned does not run again because the next one blocks', async () => {
    const handler = '(job, { attempt }) => { note(job); block(job === 150 && attempt === 1 ? 900 : 1); }';
    const { ran } = await workOff(await open(), 200, `queue.consume(${handler}, { leaseMs: 500 })`);
    expect(ran.filter((job) => job !== 150).sort((a, b) => a - b)).toEqual(range(200).filter((job) => job !== 150));
  });

  test.each(['', 'await null;'])('handlers that each block for a fifth of the lease run once (%s)', async (first) => {
    const body = `queue.consume(async (job) => { note(job); ${first} block(200); }, { leaseMs: 1000, concurrency: 8 })`;
    expect((await workOff(await open(), 8, body)).ran.sort()).toEqual(range(8));
  });
});

test('handlers that wake together, and then each block, run once', async () => {
  const body = `queue.consume(async (job) => { note(job); await sleep(20); block(200); }, { leaseMs: 1000, concurrency: 8 })`;
  expect((await workOff((await serve()).url, 8, body)).ran.sort()).toEqual(range(8));
});
