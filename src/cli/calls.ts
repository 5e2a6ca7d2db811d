// The requests that a client has no methods for.
import { refusal } from '../base/errors.js';
import { CHANNEL } from '../client/base-client.js';
import type { Client } from '../client/client.js';
import { parseJson } from '../client/codec.js';
import { Call, type Decode } from '../client/requests/call.js';
import type { ActionName, ServerInfo } from '../protocol/actions.js';
import { wireMembers } from '../protocol/wire.js';

const CALLS_AT_ONCE = 64;

/** `kwargs` have our own names and units. `args` are JSON, with commas between them. */
export function call<R>(
  client: Client<string>,
  action: ActionName,
  kwargs: object,
  args = '',
  decode: Decode<R> = parseJson<R>,
): Promise<R> {
  return client[CHANNEL].submit(new Call(action, client.name, args, wireMembers(kwargs), decode)) as Promise<R>;
}

export async function serverInfoFor(client: Client<string>, command: string, feature = 'export'): Promise<ServerInfo> {
  const info = await call<ServerInfo | undefined>(client, 'hello', {});
  if (!info?.features.includes(feature)) throw refusal('invalid', `this server is too old for ${command}; upgrade it`);
  return info;
}

/** Asks about many queues, some at a time. */
export async function askEach<T, R>(items: readonly T[], ask: (item: T) => Promise<R>): Promise<R[]> {
  const answers: R[] = [];
  for (let at = 0; at < items.length; at += CALLS_AT_ONCE)
    answers.push(...(await Promise.all(items.slice(at, at + CALLS_AT_ONCE).map(ask))));
  return answers;
}
