// What each action of the wire asks of the broker. Checks that name several of its arguments are here too.
import { refusal } from '../base/errors.js';
import { importModuleFor } from '../base/large-modules.js';
import { andThen, type MaybePromise } from '../base/maybe-promise.js';
import { pick } from '../base/pick.js';
import type { Broker } from '../broker/broker.js';
import { MAX_WAITS_PER_CALLER } from '../broker/waits.js';
import { NEWER, type ServerInfo } from '../protocol/actions.js';
import { messageAt } from '../protocol/batch.js';
import { DEFAULT_QUEUE, isDeadQueue, VERSION } from '../protocol/names.js';
import { TICK_OPTION_NAMES } from '../protocol/push-options.js';
import { DONE, failure, type Reply, success } from '../protocol/reply.js';
import type { ParsedRequest } from '../protocol/request.js';
import { MAX_DEPTH } from '../protocol/scanner.js';
import { LAST_TICK_FEATURE } from '../protocol/schedules.js';
import { WIRE_CHANGE_NAMES, withChange } from '../protocol/settings.js';
import { MAX_REPORTED } from '../protocol/status.js';
import { toWire } from '../protocol/wire.js';
import type { Target } from '../store/listing.js';
import { copyOfBatch, emptyReports } from '../store/push-params.js';
import type { QueueScope } from '../store/queue-scope.js';
import {
  replyOfEach,
  replyOfPage,
  replyOfPeek,
  replyOfReports,
  replyOfSchedules,
  replyOfStats,
  replyOfStatus,
} from './results.js';

const FEATURES = [
  ...new Set([
    ...['ids', 'queues', 'ends', 'leases', 'push_options', 'sessions', 'heartbeats', 'slots', 'stacks'],
    ...['push_lists', 'push_each', 'replace', 'groups', 'settings', 'schedules', 'listing', 'postpone'],
    ...NEWER.map(([, feature]) => feature),
    LAST_TICK_FEATURE,
  ]),
];

export function serverInfoOf({ settings: { maxMessage, maxRequest, order }, store }: Broker): ServerInfo {
  const limits = toWire({ maxMessage, maxRequest, maxDepth: MAX_DEPTH, maxWaits: MAX_WAITS_PER_CALLER });
  return { version: VERSION, limits, features: FEATURES, order, store: store.kind };
}

const NONE_STALE = success([]);

function done(): Reply {
  return DONE;
}

function replyOfStale(receipts: string[]): Reply {
  return receipts.length === 0 ? NONE_STALE : success(receipts);
}

/** The message that a `remove`, a `retry` or a `status` names. */
function targetOf({ action, values: { message, key, state } }: ParsedRequest): Target {
  if (message === undefined && key !== undefined) return { key, state };
  if (message !== undefined && key === undefined) return { id: Number(message), state };
  throw refusal('invalid', `${action} needs either message, which is an id, or key, and not both`);
}

function scheduleNameOf({ action, values: { name } }: ParsedRequest): string {
  if (name === undefined) throw refusal('invalid', `${action} needs name`);
  return name;
}

function schedule(broker: Broker, queue: string, request: ParsedRequest): MaybePromise<void> {
  const name = scheduleNameOf(request);
  const { cron, timeZone, everyMs, nextAt } = request.values;
  if ((cron === undefined) === (everyMs === undefined))
    throw refusal('invalid', 'schedule needs either cron or every, and not both');
  if (cron === undefined && timeZone !== undefined) throw refusal('invalid', 'time_zone goes only with cron');
  const options = { cron, timeZone, everyMs, nextAt, ...pick(request.values, TICK_OPTION_NAMES) };
  return broker.schedule(queue, name, messageAt(request.messages, 0), options);
}

function pushAndReport(broker: Broker, queue: string, request: ParsedRequest): MaybePromise<Reply> {
  const { action, messages, values, lists } = request;
  if (messages.count > MAX_REPORTED)
    throw refusal('too_large', `with report, send at most ${MAX_REPORTED} messages in one request`);
  const reports = emptyReports(messages.count);
  if (action === 'push_each') {
    const stored = broker.pushEach(lists?.queue ?? queue, messages, values, lists, reports);
    return andThen(stored, (failed) => replyOfReports(reports, 'array', failed));
  }
  const stored = broker.push(queue, messages, values, lists, reports);
  return andThen(stored, () => replyOfReports(reports, action === 'push' ? 'one' : 'array'));
}

/** The request's buffer is used again before the code has been loaded. */
async function transfer(broker: Broker, queue: string, request: ParsedRequest, scope?: QueueScope): Promise<Reply> {
  const messages = copyOfBatch(request.messages);
  const { runTransfer } = await importModuleFor<typeof import('./transfer.js')>('export and import');
  return runTransfer(broker, queue, { ...request, messages }, scope);
}

async function triage(broker: Broker, queue: string, request: ParsedRequest): Promise<Reply> {
  const { runTriage } = await importModuleFor<typeof import('./triage.js')>('triage');
  return runTriage(broker, queue, request);
}

/** It has no default case, so an action that is left out fails to compile. */
function run(broker: Broker, request: ParsedRequest, scope: QueueScope | undefined): MaybePromise<Reply> {
  const { action, messages, receipts, values, lists } = request;
  const { queue = DEFAULT_QUEUE } = values;
  switch (action) {
    case 'push':
    case 'push_many':
      if (values.report) return pushAndReport(broker, queue, request);
      return andThen(broker.push(queue, messages, values, lists), done);
    case 'push_each':
      if (values.report) return pushAndReport(broker, queue, request);
      return andThen(broker.pushEach(lists?.queue ?? queue, messages, values, lists), replyOfEach);
    case 'pull':
    case 'pull_many':
    case 'reserve':
      // It asks for no messages, or it would have become a wait.
      return success([]);
    case 'ack':
      return andThen(broker.ack(receipts, scope), replyOfStale);
    case 'release': {
      const { delayMs = 0, error, stack, dead, refund, pauseMs } = values;
      if (dead && refund) throw refusal('invalid', 'a release is either a refund or dead, not both');
      const outcome = dead ? 'dead' : refund ? 'refund' : 'retry';
      return andThen(broker.release(receipts, { delayMs, error, stack, outcome, pauseMs }, scope), replyOfStale);
    }
    case 'extend':
      return andThen(broker.extend(receipts, values.leaseMs, scope), replyOfStale);
    case 'stats':
      return andThen(broker.stats({ ...values, scope }), replyOfStats);
    case 'overview':
      return importModuleFor<typeof import('./overview.js')>(action).then(({ overview }) => overview(broker, scope));
    case 'peek':
      return andThen(broker.peek(queue, values.n), (entries) => replyOfPeek(entries, broker.settings.maxRequest));
    case 'purge':
      return andThen(broker.purge(queue), success);
    case 'redrive':
      return andThen(broker.redrive(queue, values.n), success);
    case 'configure': {
      if (values.pauseMs !== undefined && values.pausedUntil !== undefined)
        throw refusal('invalid', 'configure takes either pause or paused_until, and not both');
      if ('deadRetentionMs' in values && isDeadQueue(queue))
        throw refusal('invalid', 'a dead queue takes retention, and not dead_retention');
      const given = WIRE_CHANGE_NAMES.filter((name) => name in values).map((name) => [name, values[name] ?? null]);
      return andThen(broker.configure(queue, Object.fromEntries(given)), (settings) =>
        success(toWire(withChange(settings))),
      );
    }
    case 'schedule':
      return andThen(schedule(broker, queue, request), done);
    case 'schedules':
      return andThen(broker.schedules(queue), (schedules) => replyOfSchedules(schedules, values.details));
    case 'unschedule':
      return andThen(broker.unschedule(queue, scheduleNameOf(request)), success);
    case 'list':
      if (values.details || (values.ids ?? values.error ?? values.cause) !== undefined)
        return triage(broker, queue, request);
      return andThen(broker.list(queue, values), replyOfPage);
    case 'causes':
    case 'retry_dead':
    case 'remove_dead':
      return triage(broker, queue, request);
    case 'remove':
    case 'retry':
      return andThen(broker[action](queue, targetOf(request)), success);
    case 'status':
      return andThen(broker.status(queue, targetOf(request)), replyOfStatus);
    case 'queue_names':
    case 'export':
    case 'import':
      return transfer(broker, queue, request, scope);
    case 'hello':
      return success(serverInfoOf(broker));
    case 'ping':
      return DONE;
    case 'cancel':
    case 'quit':
    case 'exit':
    case 'shutdown':
      throw refusal('invalid', `${action} works only on the native port`);
  }
}

/** Runs a request that never waits for a message. Failures come back as replies. Receipts and actions on all queues reach only the `scope`. */
export function perform(broker: Broker, request: ParsedRequest, scope?: QueueScope): MaybePromise<Reply> {
  try {
    const reply = run(broker, request, scope);
    return reply instanceof Promise ? reply.catch(failure) : reply;
  } catch (error) {
    return failure(error);
  }
}
