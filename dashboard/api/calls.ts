// The actions that the page uses. Its types are those of the wire: durations are seconds, and times are seconds since 1970.
import { pick } from '../../src/base/pick.js';
import type { ServerInfo } from '../../src/protocol/actions.js';
import type { CausesPage, ChangesPage } from '../../src/protocol/causes.js';
import type { Listed, ListState } from '../../src/protocol/listing.js';
import type { Overview } from '../../src/protocol/overview.js';
import type { Schedule as OwnSchedule } from '../../src/protocol/schedules.js';
import type { Settings as OwnSettings } from '../../src/protocol/settings.js';
import type { QueueStats } from '../../src/protocol/stats.js';
import type { MessageState, PushReport, Status } from '../../src/protocol/status.js';
import type { Wire } from '../../src/protocol/wire.js';
import { isOneValue, quoteValues } from './json.js';
import { post } from './request.js';

export interface Payload {
  /** JSON text, cut at `MAX_KEPT_LENGTH`. */
  value: string;
  /** The length of all of it. */
  length: number;
}

export type Settings = Wire<OwnSettings>;
export type Stats = Wire<QueueStats>;
export type Schedule = Wire<OwnSchedule<string>> & Payload;

/** A done key is one too, with no value. */
export interface Message extends Omit<Wire<Listed<string>>, 'meta' | 'state' | 'pushed_at'>, Payload {
  state: MessageState;
  /** JSON text. */
  meta?: string;
  pushed_at?: number;
  done_at?: number;
  blocked_by?: { id: string; state: ListState; key?: string };
}

/** Which dead letters: those whose error has this text, and those of this cause. */
export interface Filter {
  error?: string;
  cause?: string;
}

export type Selection = { queue: string; state?: ListState; key?: string; ids?: string[] } & Filter;

export interface Page {
  messages: Message[];
  next: string | null;
}

type PassQuery = { queue: string; after?: string } & Filter;

/** For the smallest reads. The page says within this time that the server is silent. */
const SHORT_TIMEOUT_MS = 8000;
const TIMEOUT_MS = 60_000;
const MAX_KEPT_LENGTH = 2 ** 26;

async function call<T>(action: string, options: object = {}, timeoutMs = TIMEOUT_MS): Promise<T> {
  const text = await post(action, JSON.stringify([[], options]), timeoutMs);
  return JSON.parse(action === 'list' || action === 'schedules' ? quoteValues(text, MAX_KEPT_LENGTH) : text)[1];
}

export function hello(): Promise<ServerInfo> {
  return call('hello', {}, SHORT_TIMEOUT_MS);
}

export function overview(): Promise<Overview> {
  return call('overview');
}

export async function stats(queue: string): Promise<Stats> {
  return Object.values(await call<Record<string, Stats>>('stats', { queue }, SHORT_TIMEOUT_MS))[0];
}

export function list(query: Selection & { limit?: number; after?: string }): Promise<Page> {
  return call('list', { ...query, details: true });
}

/** The done key as a list of one, or an empty list. */
export async function doneKey(queue: string, key: string): Promise<Message[]> {
  const status = await call<Wire<Status> | null>('status', { queue, key });
  return status?.state === 'done' ? [{ ...status, key, priority: 0, value: '', length: 0 }] : [];
}

/** These messages as they are now, by id. Those that have gone are left out. */
export async function reread(queue: string, messages: Message[]): Promise<Map<string, Message>> {
  const found: Message[] = [];
  for (let ids = messages.map(({ id }) => id); ids.length > 0; ) {
    const page = await list({ queue, ids });
    found.push(...page.messages);
    ids = page.next === null ? [] : ids.slice(ids.indexOf(page.next));
  }
  for (const { state, key = '' } of messages) if (state === 'done') found.push(...(await doneKey(queue, key)));
  return new Map(found.map((message) => [message.id, message]));
}

/** Resolves to whether the message was still in its state. */
export function changeMessage(
  action: 'retry' | 'remove',
  queue: string,
  { id, key, state }: Message,
): Promise<boolean> {
  return call(action, { queue, state, ...(state === 'done' ? { key } : { message: id }) });
}

export function causes(query: PassQuery): Promise<CausesPage> {
  return call('causes', query);
}

export function changeDead(action: 'retry' | 'remove', query: PassQuery): Promise<ChangesPage> {
  return call(`${action}_dead`, query);
}

/** Resolves to the number of messages deleted. */
export function purge(queue: string): Promise<number> {
  return call('purge', { queue });
}

export function configure(queue: string, changes: object): Promise<Settings> {
  return call('configure', { queue, ...changes });
}

export function schedules(queue: string): Promise<Schedule[]> {
  return call('schedules', { queue, details: true });
}

export function unschedule(queue: string, name: string): Promise<boolean> {
  return call('unschedule', { queue, name });
}

/** With the options of a schedule, if one is given. The name goes in the body: in a path, browsers fold `..` away. */
export async function push(queue: string, json: string, like: Partial<Schedule> = {}): Promise<Wire<PushReport>> {
  const notJson = new Error('This is not one JSON value. Correct it, or send it as text.');
  if (!isOneValue(json)) throw notJson;
  const options = JSON.stringify({ queue, ...pick(like, ['key', 'group', 'priority', 'ttl']), report: true });
  const reply = await post('push', `[[${json}],${options}]`, TIMEOUT_MS).catch((error: Error) => {
    throw error.message === 'Malformed request.' ? notJson : error;
  });
  return JSON.parse(reply)[1];
}
