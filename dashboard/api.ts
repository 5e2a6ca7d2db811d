import { isOneValue, quoteValues } from './json.js';

export interface Stats {
  ready: number;
  delayed: number;
  leased: number;
  waiting: number;
  bytes: number;
  oldest_age: number;
  totals: Record<'pushed' | 'pulled' | 'acked' | 'retried' | 'dead', number>;
}

export interface Peeked {
  id: string;
  attempt: number;
  error: string | null;
  /** The start of the message's JSON text. */
  value: string;
  /** The length of all of it. */
  length: number;
}

export interface Greeting {
  version: string;
  store: string;
  order: string;
}

export const UNREACHABLE = 0;
const READ_TIMEOUT_MS = 5000;
const WRITE_TIMEOUT_MS = 60_000;
const MAX_SHOWN_LENGTH = 2000;
/** Servers behind one proxy share an origin, and so their storage. */
const TOKEN_KEY = `zenqueue-token:${location.pathname}`;

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

export function setToken(token: string | undefined): void {
  if (token === undefined) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
}

async function post<T>(action: string, body: string, timeoutMs: number): Promise<T> {
  const headers: HeadersInit = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` } : {};
  let response: Response;
  let text: string;
  try {
    response = await fetch(`${action}/`, { method: 'POST', headers, body, signal: AbortSignal.timeout(timeoutMs) });
    text = await response.text();
  } catch {
    throw new ApiError(UNREACHABLE, 'no answer came');
  }
  if (!/^\["(success|error:\w+)",/.test(text)) {
    throw new ApiError(UNREACHABLE, `something other than ZenQueue answered, with HTTP ${response.status}`);
  }
  const [status, result]: [string, T] = JSON.parse(action === 'peek' ? quoteValues(text, MAX_SHOWN_LENGTH) : text);
  if (status !== 'success') throw new ApiError(response.status, String(result));
  return result;
}

export function hello(): Promise<Greeting> {
  return post('hello', '[[],{}]', READ_TIMEOUT_MS);
}

/** A map, because `__proto__` and `constructor` are names like any other. */
export async function stats(): Promise<Map<string, Stats>> {
  return new Map(Object.entries(await post<Record<string, Stats>>('stats', '[[],{"idle":true}]', READ_TIMEOUT_MS)));
}

export function peek(queue: string, count: number): Promise<Peeked[]> {
  return post('peek', JSON.stringify([[count], { queue }]), WRITE_TIMEOUT_MS);
}

/** Resolves to the number of messages affected. */
export function change(action: 'purge' | 'redrive', queue: string): Promise<number> {
  return post(action, JSON.stringify([[], { queue }]), WRITE_TIMEOUT_MS);
}

/** The name goes in the body: in a path, browsers fold `..` away however it is escaped. */
export async function push(queue: string, json: string): Promise<void> {
  const notJson = new ApiError(400, 'This is not one JSON value. Correct it, or send it as text.');
  if (!isOneValue(json)) throw notJson;
  await post('push', `[[${json}],${JSON.stringify({ queue })}]`, WRITE_TIMEOUT_MS).catch((error: Error) => {
    throw error.message === 'malformed request' ? notJson : error;
  });
}
