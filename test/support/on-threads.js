// Lets the async contract suite drive something that blocks: each call runs on a worker thread.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import * as exported from '../../dist/index.js';

const zq = { ...exported };

/** `recipe` is `{ handle }` for a SyncQueue or `{ url }` for a sync client. */
export function onThreads(recipe) {
  const workers = [];
  const idle = [];
  async function call(queue, method, args) {
    const worker = idle.pop() ?? new Worker(new URL(import.meta.url), { workerData: { recipe }, execArgv: [] });
    if (!workers.includes(worker)) workers.push(worker);
    worker.postMessage({ queue, method, args });
    const [{ value, error }] = await once(worker, 'message');
    idle.push(worker);
    if (error === undefined) return value;
    throw Object.assign(Object.create(zq[error.className].prototype), error);
  }
  const view = (name) => {
    const methods = [
      'push',
      'pushMany',
      'pull',
      'pullMany',
      'ack',
      'release',
      'extend',
      'stats',
      'peek',
      'purge',
      'redrive',
      'configure',
      'schedule',
      'schedules',
      'unschedule',
      'list',
      'remove',
      'retry',
      'status',
    ];
    const subject = Object.fromEntries(methods.map((method) => [method, (...args) => call(name, method, args)]));
    return { ...subject, name, queue: view, reserve: (...args) => call(name, 'reserve', args) };
  };
  return { ...view('default'), close: () => Promise.all(workers.map((worker) => worker.terminate())) };
}

if (!isMainThread && workerData?.recipe) {
  const { handle, url } = workerData.recipe;
  const target = handle ? zq.SyncQueue.from(handle) : zq.createClient(url, { mode: 'sync' });
  parentPort.on('message', ({ queue, method, args }) => {
    try {
      parentPort.postMessage({ value: (handle ? target : target.queue(queue))[method](...args) });
    } catch (error) {
      const className = Object.keys(zq).find((name) => zq[name] === error.constructor);
      parentPort.postMessage({ error: { className, code: error.code, message: error.message } });
    }
  });
}
