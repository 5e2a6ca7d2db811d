// What the page's address asks for. It only ever chooses what is shown, since a link can come from anywhere.
import { LIST_STATES } from '../src/protocol/listing.js';
import { ownerOf } from '../src/protocol/overview.js';

/** Stands for all queues together; no queue has the empty name. */
export const ALL = '';
export const TABS = [...LIST_STATES, 'schedules', 'settings'] as const;
export type Tab = (typeof TABS)[number];

/** `key` and `id` look a message up. `error` and `cause` narrow the dead letters. */
type Name = 'queue' | 'tab' | 'key' | 'id' | 'error' | 'cause';

export function parameter(name: Name): string | undefined {
  return new URLSearchParams(location.hash.slice(1)).get(name) ?? undefined;
}

export function linkTo(queue: string, others: { [Each in Name]?: string } = {}): string {
  const given = Object.entries({ queue, ...others }).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(queue === ALL ? [] : given)}`;
}

/** Goes there with no entry in the browser's history. */
export function replaceAddress(address: string): void {
  history.replaceState(null, '', address);
}

export function chosenQueue(): string {
  return ownerOf(parameter('queue') ?? ALL);
}

/** A link to `jobs.dead` leads to the dead letters of `jobs`. */
export function chosenTab(): Tab | undefined {
  return TABS.find((tab) => tab === parameter('tab')) ?? (parameter('queue') === chosenQueue() ? undefined : 'dead');
}
