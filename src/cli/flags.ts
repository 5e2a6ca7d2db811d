import { type Command, Option } from 'commander';
import type { Client } from '../client/client.js';
import { createClient } from '../client/create-client.js';
import type { ClientOptions } from '../client/options.js';
import { DEFAULT_HOST, DEFAULT_PORT } from '../protocol/names.js';
import { parseDuration, parseSize } from '../protocol/units.js';
import { integerIn } from '../queue/checks.js';
import { readFlagFile, readToken } from '../server/secrets.js';
import { checkUsage, UsageError } from './exit.js';

function parsed<T>(flags: string, description: string, parse: (name: string, text: string) => T): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => checkUsage(() => parse(option.long as string, text)));
}

export function integerFlag(flags: string, description: string, least: number, most?: number): Option {
  return parsed(flags, description, (name, text) =>
    integerIn(name, /^-?\d[\d_]*$/.test(text) ? Number(text.replaceAll('_', '')) : text, least, most),
  );
}

/** Its value is in milliseconds. */
export function durationFlag(flags: string, description: string, { zeroAllowed = true } = {}): Option {
  return parsed(flags, description, (name, text) => {
    const ms = parseDuration(name, text);
    if (ms === 0 && !zeroAllowed) throw new UsageError(`${name} must be more than 0`);
    return ms;
  });
}

export function sizeFlag(flags: string, description: string): Option {
  return parsed(flags, description, parseSize);
}

export function logLevelFlag(): Option {
  return new Option('-l, --log-level <level>', 'DEBUG, INFO, WARNING, ERROR, FATAL, CRITICAL or SILENT').default(
    'INFO',
  );
}

export interface AccessFlags {
  token?: string;
  tokenFile?: string;
  ca?: string;
}

export interface ClientFlags extends AccessFlags {
  url: string;
  queue?: string;
}

export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    'after',
    `\nExample${examples.length > 1 ? 's' : ''}:\n${examples.map((line) => `  ${line}`).join('\n')}`,
  );
}

export function withAccessFlags(command: Command): Command {
  return command
    .addOption(new Option('--token <token>', "the server's token").env('ZENQUEUE_TOKEN'))
    .addOption(new Option('--token-file <file>', 'a file that holds the token').env('ZENQUEUE_TOKEN_FILE'))
    .addOption(new Option('--ca <file>', 'PEM certificates to trust for TLS').env('ZENQUEUE_CA'));
}

export function withClientFlags(command: Command): Command {
  const url = new Option('--url <url>', 'the server, and optionally the queue').env('ZENQUEUE_URL');
  command.showHelpAfterError('(a queue is named with -q; add --help for usage)');
  return withAccessFlags(
    command.addOption(url.default(`zenq://${DEFAULT_HOST}:${DEFAULT_PORT}`)).option('-q, --queue <name>', 'the queue'),
  );
}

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
  use: (client: Client<string>) => Promise<void>,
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
