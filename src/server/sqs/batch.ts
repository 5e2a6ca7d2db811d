// Runs an action on one message, or on the entries of a batch, each of which succeeds or fails by itself.
import type { Call } from './call.js';
import { SqsError } from './errors.js';
import { asObject, type Input, listIn, missing, textIn, wrongValue } from './input.js';
import type { Queue } from './queues.js';

export const MAX_BATCH = 10;

/** For each entry: its result, if the action has one, or why it has failed. */
export type Outcome = object | undefined | SqsError;

export interface EntryAction<T> {
  /** Whether a native queue is to stay from now on, even when it is empty. */
  readonly declares?: boolean;
  /** What this throws fails the whole of a batch. */
  check?(entry: Input, queue: Queue): void;
  /** What this throws fails only the entry. */
  read(entry: Input, queue: Queue): T;
  run(call: Call, queue: Queue, entries: T[], isBatch: boolean): Promise<Outcome[]>;
}

function entriesOf(input: Input): Input[] {
  const entries = listIn(input, 'Entries', asObject);
  if (entries.length === 0) throw new SqsError('EmptyBatchRequest', 'a batch needs at least one entry');
  if (entries.length > MAX_BATCH) throw new SqsError('TooManyEntriesInBatchRequest', 'a batch has at most 10 entries');
  const ids = entries.map((entry) => textIn(entry, 'Id') ?? missing('an Id for each entry'));
  const wrongId = ids.find((id) => !/^[\w-]{1,80}$/.test(id));
  if (wrongId !== undefined)
    throw wrongValue('an Id', '1 to 80 letters, digits, hyphens and underscores', wrongId, 'InvalidBatchEntryId');
  if (new Set(ids).size < ids.length) throw new SqsError('BatchEntryIdsNotDistinct', 'two entries have the same Id');
  return entries;
}

export function single<T>(action: EntryAction<T>): (call: Call) => Promise<object | undefined> {
  return async (call) => {
    const queue = await call.shared.queues[action.declares ? 'use' : 'get'](call.name);
    action.check?.(call.input, queue);
    const [outcome] = await action.run(call, queue, [action.read(call.input, queue)], false);
    if (outcome instanceof SqsError) throw outcome;
    return outcome;
  };
}

export function batch<T>(action: EntryAction<T>): (call: Call) => Promise<object> {
  return async (call) => {
    const queue = await call.shared.queues[action.declares ? 'use' : 'get'](call.name);
    const entries = entriesOf(call.input);
    for (const entry of entries) action.check?.(entry, queue);
    const read = entries.map((entry) => {
      try {
        return action.read(entry, queue);
      } catch (error) {
        return call.shared.report(error);
      }
    });
    const valid = read.filter((entry): entry is T => !(entry instanceof SqsError));
    const outcomes = valid.length === 0 ? [] : await action.run(call, queue, valid, true);
    const [Successful, Failed]: object[][] = [[], []];
    for (const [at, { Id }] of entries.entries()) {
      const outcome = read[at] instanceof SqsError ? read[at] : outcomes.shift();
      if (!(outcome instanceof SqsError)) Successful.push(Object.assign(outcome ?? {}, { Id }));
      else Failed.push({ Id, SenderFault: outcome.fault === 'Sender', Code: outcome.code, Message: outcome.message });
    }
    return { Successful, Failed };
  };
}
