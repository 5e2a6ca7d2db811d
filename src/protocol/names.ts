import { wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';

export const DEFAULT_QUEUE = 'default';
export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 3000;
export const DEFAULT_HTTP_PORT = 3080;
export const VERSION = '1.1.0';

/** It has the token where a proxy needs `Authorization` for a password of its own. */
export const TOKEN_HEADER = 'zenqueue-token';

export const MAX_NAME_LENGTH = 200;
export const DEAD_SUFFIX = '.dead';

/** The two protocols. */
export type Method = 'native' | 'http';
export const METHODS: readonly Method[] = ['native', 'http'];

export function deadQueueOf(queue: string): string {
  return queue + DEAD_SUFFIX;
}

export function isDeadQueue(queue: string): boolean {
  return queue.endsWith(DEAD_SUFFIX);
}

/** Whether text is at most `most` characters long and can be written as UTF-8. */
export function isTextWithin(value: unknown, most: number): value is string {
  if (typeof value !== 'string' || value.length > most * 2 || !value.isWellFormed()) return false;
  return value.length <= most || [...value].length <= most;
}

export function checkQueueName(name: unknown): string {
  // The longest name still has a dead queue.
  const most = MAX_NAME_LENGTH + (typeof name === 'string' && isDeadQueue(name) ? DEAD_SUFFIX.length : 0);
  if (isTextWithin(name, most) && name !== '' && !/\p{Cc}/u.test(name)) return name;
  throw wrong('queue', `1 to ${MAX_NAME_LENGTH} characters with no control characters`, name);
}

/** A token must fit in an HTTP header. The error leaves it out, since errors reach logs. */
export function checkToken(token: unknown): string {
  if (typeof token === 'string' && /^[\x20-\x7e]{1,1024}$/.test(token) && token === token.trim()) return token;
  throw refusal('invalid', 'the token must be 1 to 1024 printable ASCII characters, with no space at either end');
}
