// What `export` says of messages and done keys, and `import` takes: on the wire, and in the lines of an export's file.
import { show, wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import { readMessage } from './json-reader.js';
import { JsonText, META } from './meta.js';
import { isDeadQueue } from './names.js';
import { PARAMETERS } from './parameters.js';
import { MAX_SQS_BYTES } from './settings.js';
import { FLAG, integer, namesOf, type ValueType } from './value-types.js';
import { SECOND, wireName } from './wire.js';

/** One `import` is one step of a store, which must hold nobody up. An `export`'s page ends at about the same. */
export const MAX_TRANSFER_RUNS = 1000;
export const MAX_TRANSFER_MESSAGES = 10_000;
export const TRANSFER_BYTES = 1024 * 1024;

/** What some neighbouring messages have in common. One that is left out has its default. Times are in milliseconds since 1970. */
export interface MessageFacts {
  /** Without it, they are ready. */
  dueAt?: number;
  /** Where they enter the line when they are due. */
  end?: 'front' | 'back';
  /** They have been delivered, and so keep their order among others that come back at the same moment. */
  isReturning?: boolean;
  /** The rest of its group waits for it, although it is delayed. */
  leadsGroup?: boolean;
  priority?: number;
  key?: string;
  /** A dead letter can be found by it, but does not hold it. */
  formerKey?: string;
  keepMs?: number;
  group?: string;
  /** Orders those that are behind in their groups, in a listing. */
  turn?: number;
  attempt?: number;
  pushedAt?: number;
  /** When they moved to or from the dead queue. */
  enteredAt?: number;
  readyAt?: number;
  expiresAt?: number;
  failedAt?: number;
  error?: string;
  stack?: string;
}

export interface DoneKeyFacts {
  doneKey: string;
  attempt: number;
  doneAt: number;
  endsAt: number;
}

const LAST_MOMENT_MS = Date.UTC(2200, 0);

/** To the microsecond, since that can decide which of two messages is due first. */
const MOMENT: ValueType<number> = {
  schema: { type: 'number' },
  check(name, value) {
    if (typeof value === 'number' && value >= 0 && value * SECOND <= LAST_MOMENT_MS)
      return Math.round(value * 1e6) / 1000;
    throw wrong(name, 'a time in seconds since 1970, before the year 2200', value);
  },
};

/** With room to count on from it. */
const ATTEMPT = integer(0, 1e9);

type Checks<Facts> = { [Name in keyof Facts]-?: ValueType<Required<Facts>[Name]> };

const MESSAGE_FACTS: Checks<MessageFacts> = {
  dueAt: MOMENT,
  end: PARAMETERS.end,
  isReturning: FLAG,
  leadsGroup: FLAG,
  priority: PARAMETERS.priority,
  key: PARAMETERS.key,
  formerKey: PARAMETERS.key,
  keepMs: PARAMETERS.keepMs,
  group: PARAMETERS.group,
  turn: integer(0, 1e15),
  attempt: ATTEMPT,
  pushedAt: MOMENT,
  enteredAt: MOMENT,
  readyAt: MOMENT,
  expiresAt: MOMENT,
  failedAt: MOMENT,
  error: PARAMETERS.error,
  stack: PARAMETERS.stack,
};

const DONE_KEY_FACTS: Checks<DoneKeyFacts> = {
  doneKey: PARAMETERS.key,
  attempt: ATTEMPT,
  doneAt: MOMENT,
  endsAt: MOMENT,
};

/** Each goes only with the other. */
const NEEDS: [keyof MessageFacts, keyof MessageFacts][] = [
  ['end', 'dueAt'],
  ['isReturning', 'dueAt'],
  ['leadsGroup', 'dueAt'],
  ['leadsGroup', 'group'],
  ['turn', 'group'],
  ['error', 'failedAt'],
  ['failedAt', 'error'],
  ['stack', 'error'],
];

/** Makes a function that checks an object with the wire's names and units, and returns it with ours. Null is as absent. */
export function checkerOf<Facts>(checks: Checks<Facts>): (wire: object) => Partial<Facts> {
  const byWireName = new Map(namesOf(checks).map((name) => [wireName(name), name]));
  return (wire) => {
    const facts: Partial<Facts> = {};
    for (const [given, value] of Object.entries(wire)) {
      const name = byWireName.get(given);
      if (name === undefined) throw refusal('invalid', `${show(given)} is not known to this version of ZenQueue`);
      if (value !== null) facts[name] = checks[name].check(given, value, SECOND);
    }
    return facts;
  };
}

const [messageFactsOf, doneKeyFactsOf] = [checkerOf<MessageFacts>(MESSAGE_FACTS), checkerOf(DONE_KEY_FACTS)];

/** Whether several messages can have these facts. */
export function areSharable({ key, formerKey, group, error }: MessageFacts): boolean {
  return (key ?? formerKey ?? group ?? error) === undefined;
}

export function checkMessageFacts(queue: string, wire: object, count: number): MessageFacts {
  const facts = messageFactsOf(wire);
  for (const [one, other] of NEEDS)
    if (one in facts && !(other in facts)) throw refusal('invalid', `${wireName(one)} needs ${wireName(other)}`);
  if (count > 1 && !areSharable(facts)) throw refusal('invalid', 'messages cannot share a key, a group or an error');
  if ('formerKey' in facts && ('key' in facts || !isDeadQueue(queue)))
    throw refusal('invalid', 'former_key is only for a dead letter that has no key');
  if (facts.keepMs && (facts.key ?? facts.formerKey) === undefined) throw refusal('invalid', 'keep needs a key');
  return facts;
}

export function checkDoneKeyFacts(wire: object): DoneKeyFacts {
  const facts = doneKeyFactsOf(wire);
  const missing = namesOf(DONE_KEY_FACTS).find((name) => !(name in facts));
  if (missing !== undefined) throw refusal('invalid', `a done key needs ${wireName(missing)}`);
  return facts as DoneKeyFacts;
}

/** Only the code for SQS reads it, and that passes over what it does not understand. */
export function checkSqsText(text: unknown): string {
  if (typeof text === 'string' && text !== '' && text.isWellFormed() && Buffer.byteLength(text) <= MAX_SQS_BYTES)
    return text;
  throw wrong('sqs', `a string of 1 to ${MAX_SQS_BYTES} bytes`, text);
}

/** An `import` has a meta's JSON as a string, so that its bytes are kept. */
export function checkMetaText(text: unknown): string {
  let json: string;
  try {
    json = readMessage(Buffer.from(typeof text === 'string' ? text : '')).toString();
  } catch {
    throw wrong('meta', 'a string that holds a JSON object', text);
  }
  return META.check('meta', new JsonText(json));
}
