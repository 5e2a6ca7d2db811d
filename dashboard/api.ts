import type { ServerInfo } from '../src/protocol/actions.js';
import type { Listed, ListOptions, ListState } from '../src/protocol/listing.js';
import type { Schedule as OwnSchedule } from '../src/protocol/schedules.js';
import type { Settings as OwnSettings, SettingsChange } from '../src/protocol/settings.js';
import type { QueueStats } from '../src/protocol/stats.js';
import type { Wire } from '../src/protocol/wire.js';
import { isOneValue, quoteValues } from './json.js';

export const STATES = ['ready', 'delayed', 'leased', 'dead'] as const satisfies ListState[];

export interface Payload {
  /** JSON text, cut at `MAX_KEPT_LENGTH`. */
  value: string;
  /** The length of all of it. */
  length: number;
}

// The protocol's own types, as the wire has them: durations are seconds, and times are seconds since 1970.
export type Settings = Wire<OwnSettings>;
export type SettingChanges = Wire<SettingsChange>;
export type Stats = Wire<QueueStats>;
/** Its `meta` is JSON text too. */
export type Message = Omit<Wire<Listed<string>>, 'meta'> & Payload & { meta?: string };
export type Schedule = Wire<OwnSchedule<string>> & Payload;
export type PageQuery = Wire<ListOptions> & { queue: string; limit: number };
export type Greeting = ServerInfo;

export interface Page {
  messages: Message[];
  next: string | null;
}

export const UNREACHABLE = 0;
const READ_TIMEOUT_MS = 5000;
const WRITE_TIMEOUT_MS = 60_000;
const MAX_KEPT_LENGTH = 2 ** 26;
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
  const hasValues = action === 'list' || action === 'schedules';
  const [status, result]: [string, T] = JSON.parse(hasValues ? quoteValues(text, MAX_KEPT_LENGTH) : text);
  if (status !== 'success') throw new ApiError(response.status, String(result));
  return result;
}

function call<T>(action: string, options: object, timeoutMs = WRITE_TIMEOUT_MS): Promise<T> {
  return post(action, JSON.stringify([[], options]), timeoutMs);
}

export function hello(): Promise<Greeting> {
  return call('hello', {}, READ_TIMEOUT_MS);
}

/** A map, because `__proto__` and `constructor` are names like any other. */
export async function stats(options: { idle: true } | { queue: string }): Promise<Map<string, Stats>> {
  return new Map(Object.entries(await call<Record<string, Stats>>('stats', options, READ_TIMEOUT_MS)));
}

export function list(query: PageQuery): Promise<Page> {
  return call('list', query);
}

export function schedules(queue: string): Promise<Schedule[]> {
  return call('schedules', { queue });
}

export function configure(queue: string, changes: SettingChanges): Promise<Settings> {
  return call('configure', { queue, ...changes });
}

/** Resolves to the number of messages deleted. */
export function purge(queue: string): Promise<number> {
  return call('purge', { queue });
}

/** Resolves to the number of dead letters sent back. */
export function redrive(queue: string, most: number): Promise<number> {
  return call('redrive', { queue, n: most });
}

/** Resolves to whether the message was there. */
export function changeMessage(action: 'retry' | 'remove', queue: string, id: string): Promise<boolean> {
  return call(action, { queue, message: id });
}

/** The name goes in the body: in a path, browsers fold `..` away however it is escaped. */
export async function push(queue: string, json: string): Promise<void> {
  const notJson = new ApiError(400, 'This is not one JSON value. Correct it, or send it as text.');
  if (!isOneValue(json)) throw notJson;
  await post('push', `[[${json}],${JSON.stringify({ queue })}]`, WRITE_TIMEOUT_MS).catch((error: Error) => {
    throw error.message === 'malformed request' ? notJson : error;
  });
}
