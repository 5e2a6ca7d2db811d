// Faults that take a store to its limits. Each throws if a limit does not hold, and leaves nothing behind.
import { until } from '../support/processes.js';
import { range } from '../support/random.js';

const codeOf = (call) =>
  call.then(
    () => undefined,
    ({ code }) => code,
  );

async function fill(filler) {
  let code;
  for (let pushes = 0; pushes < 500 && code === undefined; pushes++)
    code = await codeOf(filler.push('x'.repeat(500_000)));
  if (code !== 'full') throw new Error(`filling the store gave ${code}, not full`);
}

export async function fillLimits(client) {
  const filler = client.queue('filler');
  if ((await codeOf(filler.push('x'.repeat(2 ** 21)))) !== 'too_large')
    throw new Error('a message past the limit was not refused');
  await fill(filler);
  await filler.purge();
}

/** Fails a backlog in a full store, and then purges the dead letters. `levelOf` gives the share of the limit that is used. */
export async function failBacklog(client, levelOf) {
  const filler = client.queue('filler');
  await filler.pushMany(range(60_000));
  await fill(filler);
  const failure = { dead: true, error: 'é'.repeat(2000) };
  for (let leases = []; leases !== undefined; ) {
    leases = await filler.reserve(1000, { timeoutMs: 0, maxBytes: 100_000 }).catch(() => undefined);
    await filler.release(leases ?? [], failure);
    const level = await levelOf();
    if (level > 1.5) throw new Error(`failed jobs took the store to ${level} times its limit`);
  }
  await Promise.all([filler.purge(), client.queue('filler.dead').purge()]);
}

/** Three pulls each want more than their share of a queue's `maxLength`, and its rate is small too. */
export async function gatherUnderLimits(client) {
  const queue = client.queue('gathered');
  await queue.configure({ maxLength: 10, rate: { count: 12, perMs: 50 } });
  const over = new AbortController();
  const gather = async () => {
    while (!over.signal.aborted) await codeOf(queue.pullMany(15, { signal: over.signal }));
  };
  const pulling = range(3).map(gather);
  try {
    for (const value of range(50)) await until(async () => (await codeOf(queue.push(value))) !== 'full');
  } finally {
    over.abort();
  }
  await Promise.all(pulling);
  await queue.purge();
}
