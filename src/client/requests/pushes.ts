// Sends the single pushes of a tick in one request: a `push_many` if they are alike, and otherwise a `push_each`.
import { hasCode } from '../../base/errors.js';
import type { ServerInfo } from '../../protocol/actions.js';
import { DEFAULT_QUEUE } from '../../protocol/names.js';
import { errorOfReply, type WireFailure } from '../../protocol/reply.js';
import { wireMembers } from '../../protocol/wire.js';
import { parseJson } from '../codec.js';
import { OPTIONS, wantsReport, withPushOptions } from '../push-options.js';
import { reportOf, type WireReport } from '../results.js';
import type { Connection } from '../transport/connection.js';
import { Request } from '../transport/link.js';
import { type Call, unreadable } from './call.js';
import { areAlike, hasPushEach, reasonToRefuse } from './merging.js';
import type { Outbox } from './outbox.js';
import { failUnlessSupported, joinArgs, sendAlone } from './writes.js';

/** A `push_many` is refused as a whole. So where `moreFollow`, which could take the room of these, each gets its own answer. */
export function sendPushes(connection: Connection, outbox: Outbox, calls: Call[], moreFollow: boolean): void {
  if (!calls.every((call) => areAlike(calls[0], call))) sendEach(connection, calls, kwargsOfEach(calls));
  else if (moreFollow && hasPushEach(connection.link?.serverInfo)) sendEach(connection, calls, calls[0].kwargs);
  else sendAlike(connection, outbox, calls);
}

/** Settles each call from its own entry, which in a `push_each` may be a failure. */
function settleWithReports(calls: Call[], result: Buffer): void {
  try {
    const entries = parseJson<(WireReport | WireFailure)[]>(result);
    calls.forEach((call, index) => {
      const entry = entries[index];
      if ('status' in entry) call.reject(errorOfReply(entry.status, entry.error));
      else call.resolve(reportOf(entry));
    });
  } catch (cause) {
    for (const call of calls) call.reject(unreadable(cause));
  }
}

function sendAlike(connection: Connection, outbox: Outbox, calls: Call[]): void {
  const succeed = (result: Buffer): void => {
    if (wantsReport(calls[0].options)) settleWithReports(calls, result);
    else for (const call of calls) call.resolve(undefined);
  };
  const fail = (error: unknown): void => {
    // Some might have fitted on their own. They get their chance if that cannot change the order.
    if (hasCode(error, 'full') && request.id === connection.lastPushId) {
      for (const call of calls) call.merges = false;
      outbox.retry(calls);
    } else for (const call of calls) call.reject(error);
  };
  const request = new Request('push_many', joinArgs(calls), calls[0].kwargs, succeed, fail);
  failUnlessSupported(request, calls[0]);
  connection.send(request);
}

/** The value of an option that all the calls have, or else a list. Those that take no list are the same in all. */
function oneOrEach(calls: Call[], place: number): unknown {
  const first = calls[0].options[place];
  const { list } = OPTIONS[place];
  let isOne = first === undefined || list !== 'only';
  for (let i = 1; isOne && list !== undefined && i < calls.length; i++) isOne = calls[i].options[place] === first;
  return isOne ? first : calls.map(({ options }) => options[place]);
}

function kwargsOfEach(calls: Call[]): string {
  const [{ queue: first }] = calls;
  const queue = calls.every((call) => call.queue === first) ? first : calls.map((call) => call.queue);
  const values = OPTIONS.map((_, place) => oneOrEach(calls, place));
  return withPushOptions(queue === DEFAULT_QUEUE ? '' : wireMembers({ queue }), values);
}

function needsOfEach(calls: Call[]): string[] {
  const all = new Set(['push_each']);
  for (const { needs } of calls) if (needs !== undefined) for (const need of needs) all.add(need);
  return [...all];
}

function sendEach(connection: Connection, calls: Call[], kwargs: string): void {
  const fail = (error: unknown): void => {
    for (const call of calls) call.reject(error);
  };
  const succeed = (result: Buffer): void => {
    try {
      for (const { status, error, indexes } of parseJson<WireFailure[] | null>(result) ?? []) {
        const reason = errorOfReply(status, error);
        for (const index of indexes) calls[index].reject(reason);
      }
    } catch (cause) {
      fail(unreadable(cause));
    }
    for (const call of calls) call.resolve(undefined);
  };
  // Not by way of the outbox: requests that were made later are about to be sent too.
  const sendSingly = (serverInfo: ServerInfo | undefined): void => {
    for (const call of calls) {
      const reason = reasonToRefuse(call, serverInfo);
      if (reason === undefined) sendAlone(connection, call);
      else call.reject(reason);
    }
  };
  const request = new Request(
    'push_each',
    joinArgs(calls),
    kwargs,
    wantsReport(calls[0].options) ? (result) => settleWithReports(calls, result) : succeed,
    fail,
  );
  request.needs = { all: needsOfEach(calls), otherwise: sendSingly };
  connection.send(request);
}
