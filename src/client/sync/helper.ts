// The thread behind a sync client. It runs the async dispatcher, and passes results back as bytes.
import { workerData } from 'node:worker_threads';
import { messageOf, QueueError } from '../../base/errors.js';
import { RAW } from '../codec.js';
import { Misconfigured } from '../errors.js';
import { Call } from '../requests/call.js';
import { Dispatcher } from '../requests/dispatcher.js';
import { type FromHelper, type HelperData, POSTED, PULSE, type ToHelper } from './shared-state.js';

const { settings, port, counters } = workerData as HelperData;
const ca = typeof settings.ca === 'object' ? Buffer.from(settings.ca) : settings.ca;
const dispatcher = new Dispatcher({ ...settings, ca }, RAW);

function post(message: FromHelper): void {
  port.postMessage(message, 'results' in message ? message.results.map(({ buffer }) => buffer as ArrayBuffer) : []);
  Atomics.add(counters, POSTED, 1);
  Atomics.notify(counters, POSTED);
}

function run({
  action,
  queue,
  args,
  kwargs,
  wait,
  needs,
  optionalKwargs,
}: Exclude<ToHelper, 'close'>): Promise<Uint8Array[]> {
  const call = new Call(action, queue, args, kwargs, (result) => [new Uint8Array(result)]);
  call.wait = wait;
  call.needs = needs;
  call.optionalKwargs = optionalKwargs;
  return dispatcher.submit(call) as Promise<Uint8Array[]>;
}

port.on('message', (message: ToHelper) => {
  const outcome = message === 'close' ? dispatcher.close().then(() => []) : run(message);
  outcome.then(
    (results) => post({ results }),
    (error) =>
      post({
        code: error instanceof QueueError ? error.code : 'unknown',
        message: messageOf(error),
        isMisconfigured: error instanceof Misconfigured,
      }),
  );
});
setInterval(() => Atomics.add(counters, PULSE, 1), 500);
post({ results: [] });
