// The flags that say how to reach a server, and the client that they make.
import { type Command, Option } from 'commander';
import { targetOfUrls } from '../client/address.js';
import type { Client } from '../client/client.js';
import { createClient } from '../client/create-client.js';
import type { ClientOptions } from '../client/options.js';
import { DEFAULT_HOST, DEFAULT_PORT, deadQueueOf, isDeadQueue } from '../protocol/names.js';
import type { QueueStats } from '../protocol/stats.js';
import { readFlagFile, readToken } from '../server/secrets.js';
import { withVariable } from './environment.js';
import { checkUsage } from './exit.js';
import { withExamples } from './flags.js';
import { queueFlag, urlFlag } from './url-flags.js';

export interface AccessFlags {
  token?: string;
  tokenFile?: string;
  ca?: string;
}

export interface ClientFlags extends AccessFlags {
  url: string;
  queue?: string;
}

export function withAccessFlags(command: Command): Command {
  return command
    .addOption(withVariable(new Option('--token <token>', "the server's token")))
    .addOption(withVariable(new Option('--token-file <file>', 'a file that holds the token')))
    .addOption(withVariable(new Option('--ca <file>', 'PEM certificates to trust for TLS')));
}

export function withClientFlags(command: Command): Command {
  const url = withVariable(urlFlag('--url <url>', 'the server, and optionally the queue'));
  return withAccessFlags(
    command.addOption(url.default(`zenq://${DEFAULT_HOST}:${DEFAULT_PORT}`)).addOption(queueFlag()),
  );
}

/** The token and certificates that the flags give, read from their files if need be. */
export async function accessOf(flags: AccessFlags): Promise<Pick<ClientOptions, 'token' | 'ca'>> {
  return {
    token: (await readToken(flags)) || undefined,
    ca: flags.ca === undefined ? undefined : await readFlagFile('--ca', flags.ca),
  };
}

/** A person at a shell should hear soon that nothing is listening. */
const OFFLINE_TIMEOUT_MS = 1000;

/** Runs `use` with a client that gives and takes JSON text, unless `options` say otherwise. */
export async function withClient(
  flags: ClientFlags,
  use: (client: Client<string>) => Promise<unknown>,
  options?: ClientOptions,
): Promise<void> {
  const settings = {
    raw: true,
    queue: flags.queue,
    offlineTimeoutMs: OFFLINE_TIMEOUT_MS,
    ...(await accessOf(flags)),
    ...options,
  };
  const client = checkUsage(() => createClient<string>(flags.url, settings) as Client<string>);
  try {
    await use(client);
  } finally {
    await client.close();
  }
}

/** Gives a command the flags of a client, its examples, and what it does with that client. */
export function runWithClient<Flags = unknown>(
  command: Command,
  examples: string[],
  run: (client: Client<string>, flags: ClientFlags & Flags) => Promise<unknown>,
): void {
  withExamples(withClientFlags(command), ...examples).action(() => {
    const flags = command.opts<ClientFlags & Flags>();
    return withClient(flags, (client) => run(client, flags));
  });
}

/** The queue that -q or the URL names, if either does. */
export function namedQueueOf({ url, queue }: ClientFlags): string | undefined {
  return queue ?? targetOfUrls(url).queue;
}

export async function statsOf(client: Client<string>): Promise<QueueStats> {
  return (await client.stats(client.name))[client.name];
}

/** How many there are. A dead queue has none of its own. */
export async function deadLettersOf(client: Client<string>): Promise<number> {
  return isDeadQueue(client.name) ? 0 : (await statsOf(client.queue<string>(deadQueueOf(client.name)))).ready;
}

/** Someone who has just looked at jobs.dead will name it when they mean the dead letters of jobs. */
export function liveQueueOf(client: Client<string>): Client<string> {
  return client.queue(client.name.replace(/(.)\.dead$/, '$1'));
}
