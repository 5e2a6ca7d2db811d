// The words and schemas of the HTTP API. They are kept apart from the protocol's tables, which every bundled client carries.
import { ENDS } from '../../base/ends.js';
import type { ActionName } from '../../protocol/actions.js';
import { LIST_STATES } from '../../protocol/listing.js';
import { MAX_NAME_LENGTH } from '../../protocol/names.js';
import { MAX_RATE_COUNT, PARAMETERS, type ParameterName } from '../../protocol/parameters.js';

/** For each action that HTTP serves. */
export const SUMMARIES: Partial<Record<ActionName, string>> = {
  push: 'Add a message.',
  push_many: 'Add messages in order, all or none.',
  push_each: 'Add messages, each on its own. Returns null, or which of them failed and why.',
  pull: 'Take a message, waiting for one if need be.',
  pull_many: 'Take n messages, waiting up to the timeout for each next one.',
  reserve: 'Wait for one message, and lease up to n.',
  ack: 'Finish leased messages. Returns the stale receipts.',
  release: 'Give leased messages back. Returns the stale receipts.',
  extend: 'Restart the clock of leases. Returns the stale receipts.',
  stats: 'Count the messages of every queue, or of one.',
  peek: 'Show the next n messages without taking them.',
  purge: 'Remove the ready and delayed messages. Returns how many.',
  redrive: 'Send up to n dead letters back to their queue. Returns how many.',
  configure: 'Change settings: null clears one, and those left out stay. Returns all the settings.',
  schedule: 'Push a message again and again, by cron or every so often. Replaces the schedule of that name.',
  schedules: 'Show the schedules, in order of name.',
  unschedule: 'Remove a schedule. Returns whether there was one.',
  list: 'Show a page of the messages in one state, or those with a key.',
  remove: 'Remove a message in any state, by id or by key. Returns whether there was one.',
  retry: 'Make a delayed message or a dead letter ready, by id or by key. Returns whether there was one.',
  hello: 'Get the version, limits and features.',
  ping: 'Do nothing.',
};

const DESCRIPTIONS: Record<ParameterName, string> = {
  queue: 'The name of the queue.',
  end: 'Which end of the queue.',
  timeout: 'Seconds to wait for each next message. Left out: for ever.',
  n: 'How many messages.',
  keys: 'One key, or null, for each value.',
  key: 'Names a message. While it is in the queue, a push with its key stores nothing.',
  replace: 'Take the place of the message that has this key, or follow it if it is leased.',
  group: 'Of the messages of a group, one is leased at a time, in order.',
  delay: 'Seconds before the message may be delivered.',
  ttl: 'Seconds after which the message is dropped, if it has not been delivered.',
  priority: 'Higher goes first. The default is 0.',
  lease: 'Seconds until the lease ends. The default is 30.',
  max_attempts: 'Deliveries before the message moves to the dead queue. The default is 5.',
  max_bytes: 'Stop before the messages pass this size; the first is always returned.',
  slots: 'How many of the messages will start at once. The rest are fetched ahead.',
  postpone: 'Put off for this many seconds any message that may have crashed a worker, and go on.',
  error: 'Why the attempt failed; shown by peek.',
  stack: 'Where the attempt failed; stored with the error.',
  refund: 'Do not count this delivery as an attempt.',
  dead: 'Move to the dead queue now, whatever attempts are left.',
  idle: 'Also list empty queues that were in use lately, for their totals.',
  paused: 'Deliver nothing.',
  concurrency: 'The most messages that are leased at once.',
  rate: 'In no window of per seconds are more than count messages delivered.',
  max_length: 'Beyond this many messages, pushes get full.',
  retention: 'Seconds in the queue after which a ready message is dropped.',
  name: 'The name of the schedule.',
  cron: 'Five fields, or six with seconds first.',
  time_zone: 'The zone of cron, such as Europe/Paris. The default is UTC.',
  every: 'Seconds from one tick to the next.',
  state: 'The default is ready, or with a key every state.',
  limit: 'The most messages in the page. The default is 50.',
  after: 'The next of the page before.',
  message: 'The id of a message, as list, peek or reserve gave it.',
  id: 'The id of a request on this connection.',
  token: 'The access token.',
  session: 'The session to resume, or "" for a new one. In a session, requests can be resent safely.',
  heartbeat: 'Both ends send an empty line this often, and hang up after three are missed.',
};

/** For the parameters that have no schema of their own. */
const SHAPES: Partial<Record<ParameterName, object>> = {
  queue: { type: 'string', minLength: 1, maxLength: MAX_NAME_LENGTH },
  end: { type: 'string', enum: ENDS },
  timeout: { type: 'number' },
  n: { type: 'integer' },
  keys: { type: 'array', items: { type: ['string', 'null'] } },
  rate: {
    type: 'object',
    properties: {
      count: { description: 'Messages.', type: 'integer', minimum: 1, maximum: MAX_RATE_COUNT },
      per: { description: 'Seconds.', ...PARAMETERS.retention.schema },
    },
    required: ['count', 'per'],
    additionalProperties: false,
  },
  state: { type: 'string', enum: LIST_STATES },
  message: { type: 'string' },
};

export function schemaOf(name: ParameterName): Record<string, unknown> {
  return { description: DESCRIPTIONS[name], ...(PARAMETERS[name].schema ?? SHAPES[name]) };
}
