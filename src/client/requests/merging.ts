// What a server's limits allow in one request: a call on its own, or several together.

import { refusal } from '../../base/errors.js';
import { formatSize } from '../../base/units.js';
import { ACTIONS, MAX_EACH, type ServerInfo } from '../../protocol/actions.js';
import { BYTES_PER_CHARACTER } from '../../protocol/parts.js';
import { canShareLists, haveSameOptions, metaLengthOf, OPTIONS } from '../push-options.js';
import { fits } from '../transport/link.js';
import type { Call } from './call.js';
import type { Outbox } from './outbox.js';

const LEGACY_ACTIONS = ['push', 'push_many', 'pull', 'pull_many'];
const MAX_MERGED_CALLS = MAX_EACH;
const MAX_MERGED_LENGTH = 128 * 1024;
/** A longer message might nest too deep, and would take its neighbours down with it. */
const MAX_MERGED_MESSAGE_LENGTH = 2000;
/** A number or a null in each list, with its comma, in the characters that the limits are reckoned in. */
const ENTRIES_LENGTH = OPTIONS.filter(({ list }) => list).length * 9;
/** The names and brackets of the lists, and the other options. These are ASCII, so there is room for thrice the names. */
const LISTS_FRAME_LENGTH = ACTIONS.push_each.byName.join().length;

/** Why the server could not take a call, if that is plain before it is sent. */
export function reasonToRefuse({ action, args, kwargs }: Call, serverInfo: ServerInfo | undefined): Error | undefined {
  if (serverInfo === undefined) {
    if (kwargs === '' && LEGACY_ACTIONS.includes(action)) return undefined;
    return refusal('invalid', 'this is a 0.5.2 server, which has the four verbs on one queue and no more; upgrade it');
  }
  if (fits(action, args, kwargs, serverInfo)) return undefined;
  const limit = serverInfo.limits.max_request;
  return refusal('too_large', `the request is over the server's limit of ${formatSize(limit)}; send smaller batches`);
}

export function hasPushEach(serverInfo: ServerInfo | undefined): boolean {
  return serverInfo?.features.includes('push_each') === true;
}

/** Whether two calls can share a request that has one set of kwargs. */
export function areAlike(one: Call, other: Call): boolean {
  return one.otherKwargs === other.otherKwargs && haveSameOptions(one.options, other.options);
}

/** The most that a push adds to the lists of a `push_each`. An escape in a text takes the bytes of two characters. */
function lengthInLists({ queue, options }: Call): number {
  let length = queue.length + ENTRIES_LENGTH;
  for (let place = 0; place < options.length; place++) {
    const value = options[place];
    if (typeof value === 'string') length += value.length * 2;
  }
  return length;
}

/** Meta counts for each message, even where a request has it once for all. */
function lengthOf({ args, options }: Call): number {
  return args.length + metaLengthOf(options);
}

/** `first`, and the calls at the head of the outbox that can share its request without any limit refusing it. */
export function takeMergeable(first: Call, outbox: Outbox, serverInfo: ServerInfo | undefined): Call[] {
  const calls = [first];
  const { action, kwargs, merges } = first;
  if (!merges || outbox.isEmpty || (action === 'pull' && serverInfo === undefined)) return calls;
  const { max_message = Infinity, max_request = Infinity } = serverInfo?.limits ?? {};
  const mostEach = Math.min(MAX_MERGED_MESSAGE_LENGTH, max_message / BYTES_PER_CHARACTER);
  const mostInAll = Math.min(MAX_MERGED_LENGTH, max_request / BYTES_PER_CHARACTER - kwargs.length - 16);
  if (lengthOf(first) > mostEach) return calls;
  const mayDiffer = action === 'push' && hasPushEach(serverInfo);
  let differ = false;
  let length = lengthOf(first);
  let listsLength = LISTS_FRAME_LENGTH + lengthInLists(first);
  for (let next = outbox.first; next !== undefined && calls.length < MAX_MERGED_CALLS; next = outbox.first) {
    if (next.action !== action || !next.merges) break;
    differ ||= !areAlike(first, next);
    // A call on another queue may be behind a fence.
    if (differ && !(mayDiffer && canShareLists(first.options, next.options) && outbox.maySend)) break;
    length += lengthOf(next) + 1;
    listsLength += lengthInLists(next);
    if (lengthOf(next) > mostEach || length + (differ ? listsLength : 0) > mostInAll) break;
    calls.push(outbox.takeFirst());
  }
  return calls;
}
