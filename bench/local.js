// Workloads with no server: queues within a process, and between two threads.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import Denque from 'denque';
import fastq from 'fastq';
import { Queue, SyncQueue } from '../dist/index.js';
import { messagesOf, Tally } from './messages.js';

const BURST = 1000;

async function inBursts(messages, push, takeBurst) {
  for (let from = 0; from < messages.length; from += BURST) {
    for (let i = from; i < from + BURST; i++) push(messages[i]);
    await takeBurst();
  }
}

/** Each hands every message to `receive`, a thousand at a time. */
const IN_PROCESS = {
  queuePull(messages, receive) {
    const queue = new Queue();
    return inBursts(
      messages,
      (message) => queue.push(message),
      async () => {
        while (queue.size > 0) receive(await queue.pull());
      },
    );
  },
  queuePullMany(messages, receive) {
    const queue = new Queue();
    return inBursts(
      messages,
      (message) => queue.push(message),
      async () => (await queue.pullMany(BURST)).forEach(receive),
    );
  },
  denque(messages, receive) {
    const queue = new Denque();
    return inBursts(
      messages,
      (message) => queue.push(message),
      () => {
        while (queue.length > 0) receive(queue.shift());
      },
    );
  },
  fastq(messages, receive) {
    const queue = fastq.promise(async (message) => receive(message), 1);
    return inBursts(
      messages,
      (message) => queue.push(message),
      () => queue.drained(),
    );
  },
};

async function betweenThreads({ local, count }, tally) {
  const queue = local === 'syncQueue' ? new SyncQueue() : undefined;
  const producer = new Worker(new URL(import.meta.url), { workerData: { count, handle: queue?.handle }, execArgv: [] });
  await once(producer, 'message');
  const startedAt = performance.now();
  producer.postMessage('go');
  if (queue) while (!tally.isComplete) tally.add(queue.pull());
  else
    await new Promise((resolve) =>
      producer.on('message', (message) => tally.add(message) ?? (tally.isComplete && resolve())),
    );
  const elapsedMs = performance.now() - startedAt;
  await producer.terminate();
  return elapsedMs;
}

export async function runLocal(plan) {
  const tally = new Tally(plan.count);
  let elapsedMs;
  if (plan.local in IN_PROCESS) {
    const messages = messagesOf('job', plan.count);
    const startedAt = performance.now();
    await IN_PROCESS[plan.local](messages, (message) => tally.add(message));
    elapsedMs = performance.now() - startedAt;
  } else elapsedMs = await betweenThreads(plan, tally);
  tally.check();
  return { value: (plan.count / elapsedMs) * 1000 };
}

if (!isMainThread) {
  const messages = messagesOf('job', workerData.count);
  const queue = workerData.handle && SyncQueue.from(workerData.handle);
  parentPort.postMessage('ready');
  await once(parentPort, 'message');
  for (const message of messages) queue ? queue.push(message) : parentPort.postMessage(message);
}
