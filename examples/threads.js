// Worker threads that block on a shared queue, and a main thread that awaits their results.
// Run it with: node examples/threads.js
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { SyncQueue } from 'zenqueue';

if (isMainThread) {
  const tasks = new SyncQueue();
  const results = new SyncQueue();
  for (let i = 0; i < 2; i++) new Worker(new URL(import.meta.url), { workerData: [tasks.handle, results.handle] });

  tasks.pushMany([1, 2, 3, 4]);
  tasks.close();
  const squares = await results.pullManyAsync(4);
  console.log(squares.sort((a, b) => a - b).join(' '));
} else {
  const [tasks, results] = workerData.map((handle) => SyncQueue.from(handle));
  for (const number of tasks) results.push(number * number);
}
