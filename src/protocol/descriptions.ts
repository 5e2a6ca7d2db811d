// The words for each argument and flag. They are kept apart from the tables, which every bundled client carries.
import { type ActionName, typeOf } from './actions.js';
import { PARAMETERS, type ParameterName } from './parameters.js';
import type { PushOptionName } from './push-options.js';
import type { Settings } from './settings.js';

const DESCRIPTIONS: Record<ParameterName, string> = {
  queue: 'The name of the queue.',
  end: 'Which end of the queue.',
  timeoutMs: 'Seconds to wait for each next message. Left out: for ever.',
  n: 'How many messages.',
  key: 'Names a message. While it is in the queue, a push with its key stores nothing.',
  replace: 'Take the place of the message that has this key, or follow it if it is leased.',
  group: 'Of the messages of a group, one is leased at a time, in order.',
  keepMs: 'Seconds for which the key stays taken once the message has been acknowledged or pulled.',
  meta: 'A JSON object of up to 16 KiB that goes with the message, beside its value.',
  report: 'Return the id of each message, and whether it was a duplicate.',
  delayMs: 'Seconds before the message may be delivered.',
  ttlMs: 'Seconds after which the message is dropped, if it has not been delivered.',
  priority: 'Higher goes first. The default is 0.',
  leaseMs: 'Seconds until the lease ends. The default is 30.',
  maxAttempts: 'Deliveries before the message moves to the dead queue. The default is 5.',
  maxBytes: 'Stop before the messages pass this size; the first is always returned.',
  slots: 'How many of the messages will start at once. The rest are fetched ahead.',
  postponeMs: 'Put off for this many seconds any message that may have crashed a worker, and go on.',
  details:
    'Also return when each message was pushed, its key and its group. For schedules, the last tick of each. For list, the message that each waits for.',
  error:
    'Why the attempt failed; shown by peek. As a filter, text that the error of a dead letter contains, in any case.',
  cause: 'Only the dead letters of this cause, as causes gave it. Empty for those with no error.',
  stack: 'Where the attempt failed; stored with the error.',
  refund: 'Do not count this delivery as an attempt.',
  dead: 'Move to the dead queue now, whatever attempts are left.',
  idle: 'Also list empty queues that were in use lately, for their totals.',
  paused: 'Deliver nothing.',
  pauseMs: 'Seconds for which the queue delivers nothing. A release can only lengthen such a pause.',
  pausedUntil: 'The end of a timed pause, in seconds since 1970.',
  concurrency: 'The most messages that are leased at once.',
  rate: 'In no window of per seconds are more than count messages delivered.',
  maxLength: 'Beyond this many messages, pushes get full.',
  retentionMs: 'Seconds in the queue after which a ready message is dropped.',
  deadRetentionMs: 'Sets the retention of the dead queue, together with the other changes or not at all.',
  name: 'The name of the schedule, or of the mark of an import.',
  cron: 'Five fields, six with seconds first, or a name such as @daily.',
  timeZone: 'The zone of cron, such as Europe/Paris. The default is UTC.',
  everyMs: 'Seconds from one tick to the next.',
  nextAt: 'The next tick, in seconds since 1970, for a schedule that comes from another server.',
  part: 'Which of the messages, the done keys, or the attributes and tags that the queue has over SQS.',
  mark: 'A note of how far an import has got, stored with its messages. Left out, the mark of that name is removed.',
  state: 'Only a message in this state. Without it or a key, list shows the ready ones.',
  limit: 'The most messages in the page. The default is 50.',
  after: 'The next of the page before. For import, the mark as it is now.',
  message: 'The id of a message, as list, peek or reserve gave it.',
  ids: 'Only the messages with these ids, in any state. If they do not all fit, next is the first id left out.',
  id: 'The id of a request on this connection.',
  token: 'The access token.',
  session: 'The session to resume, or "" for a new one. In a session, requests can be resent safely.',
  heartbeatMs: 'Both ends send an empty line this often, and hang up after three are missed.',
};

/** A parameter in the OpenAPI document. */
export function schemaOf(name: ParameterName, action?: ActionName): object {
  return { description: DESCRIPTIONS[name], ...(action ? typeOf(action, name) : PARAMETERS[name]).schema };
}

/** In the shell's help. A pause has commands of its own. */
export const FLAG_HELP: Record<PushOptionName | Exclude<keyof Settings, 'paused' | 'pausedUntil'>, string> = {
  end: 'which end to push to',
  delayMs: 'deliver no sooner than this',
  priority: 'higher goes first (default: 0)',
  ttlMs: 'drop if not delivered by then',
  key: 'store nothing if a message with this key is in the queue',
  replace: 'take the place of the message with the same --key',
  group: 'messages of one group run one at a time, in order',
  keepMs: 'keep the --key taken for this long once the message is done',
  meta: 'a fact that goes with the message; may be repeated',
  report: 'print the id of each message, and whether it was a duplicate',
  concurrency: 'the most messages leased at once, over all workers',
  rate: 'the most deliveries in that time, such as 10/s or 100/5min',
  maxLength: 'refuse pushes beyond this many messages',
  retentionMs: 'drop ready messages this old',
};
