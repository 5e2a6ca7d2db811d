import { ownerOf } from './figures.js';

/** Stands for all queues together; no queue has the empty name. */
export const ALL = '';

export function linkTo(queue: string): string {
  return `#${new URLSearchParams(queue === ALL ? {} : { queue })}`;
}

export function chosenQueue(): string {
  return ownerOf(new URLSearchParams(location.hash.slice(1)).get('queue') ?? ALL);
}
