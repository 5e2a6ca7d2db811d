// The shape of a deployment: connections that each await one push, and a worker in another process.
import { fork } from 'node:child_process';
import { on } from 'node:events';
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { messagesOf, Tally } from './messages.js';
import { byCallers, jobOptionsFor, percentilesOf, timed, workOnAll } from './patterns.js';
import { expectCount, secondsOf } from './steps.js';

/** A worker's start is no part of a job's cost. */
const WORKER_START_MS = 100;

let worker;
let news;

async function heardFromWorker() {
  const { done, value } = await news.next();
  if (done) throw new Error('the worker failed');
  return value[0];
}

/** The producers' side of a round. It is timed from the first push until the last handler has ended. */
export async function runProducers(clients, plan) {
  if (worker === undefined) {
    worker = fork(new URL('runner.js', import.meta.url));
    news = on(worker, 'message', { close: ['exit'] });
  }
  const messages = messagesOf(plan.message, plan.count);
  const latencies = [];
  const optionsOf = jobOptionsFor(plan);
  worker.send({ ...plan, role: 'worker', connections: 1 });
  await heardFromWorker();
  const seconds = await secondsOf(() =>
    Promise.all([
      heardFromWorker(),
      byCallers(clients, clients.length, plan.count, (client, index) =>
        timed(latencies, () => client.push(messages[index], optionsOf(messages[index]))),
      ),
    ]),
  );
  expectCount('left in the queue', (await heardFromWorker()).left, 0);
  return { value: plan.count / seconds, ...percentilesOf(latencies) };
}

/** The worker's side. It tells when it is ready and when it has seen each job once, and returns what is left. */
export async function runWorker([client], { count, concurrency }) {
  const tally = new Tally(count);
  const working = workOnAll(client, tally, concurrency, count, async (message, done) => {
    await turn();
    done(message);
    if (tally.isComplete) process.send('handled');
  });
  await sleep(WORKER_START_MS);
  process.send('ready');
  await working;
  return { left: await client.size() };
}
