// What the rule of an action, in the table of actions, asks of one request.
import { ACTIONS, type Right } from '../../protocol/actions.js';
import { DEFAULT_QUEUE } from '../../protocol/names.js';
import type { ParsedRequest } from '../../protocol/request.js';
import { WIRE_CHANGE_NAMES } from '../../protocol/settings.js';

const ONLY = { read: ['read'], push: ['push'], work: ['work'], admin: ['admin'] } as const;

/** Any one of these rights allows the request. For an action with no rule there is none. */
export function rightsFor({ action, values }: ParsedRequest): readonly Right[] | 'nothing' {
  const { needs } = ACTIONS[action];
  switch (needs) {
    case 'nothing':
      return needs;
    case 'read or push':
      return ['read', 'push'];
    case 'read or own work':
      // `zenqueue work` and `zenqueue pull` ask for the counts of their queue.
      return values.queue === undefined ? ONLY.read : ['read', 'work'];
    case 'admin to change':
      // A null clears a setting, and is there as undefined.
      return WIRE_CHANGE_NAMES.some((name) => name in values) ? ONLY.admin : ONLY.read;
    default:
      return ONLY[needs] ?? [];
  }
}

/** The queue that a request is for. Undefined if it can be for several, which are then narrowed to those of the token. */
export function queueOf({ action, values: { queue }, lists }: ParsedRequest): string | undefined {
  if (lists?.queue !== undefined) return lists.queue.names.length === 1 ? lists.queue.names[0] : undefined;
  const { spansQueues, takes } = ACTIONS[action];
  return queue ?? (spansQueues || takes === 'receipts' ? undefined : DEFAULT_QUEUE);
}
