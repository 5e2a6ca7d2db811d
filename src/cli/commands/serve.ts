import { type Command, Option } from 'commander';
import { aborted } from '../../base/abort.js';
import type { Logger } from '../../base/logger.js';
import { createServer } from '../../server/create-server.js';
import { createLogger } from '../../server/log.js';
import type { ServerOptions } from '../../server/options.js';
import { emptyVariable, withVariable } from '../environment.js';
import { checkUsage, UsageError } from '../exit.js';
import { integerFlag, logLevelFlag, sizeFlag, switchFlag, withExamples } from '../flags.js';
import { interruptions } from '../signals.js';

// Defaults are only described here; the server applies them, for the library and the command alike.
function flags(): Option[] {
  const addHosts = (text: string, hosts: string[] = []): string[] => [
    ...hosts,
    ...text.split(',').map((host) => host.trim()),
  ];
  return [
    new Option('-i, --interface <address>', 'where to listen (default: 127.0.0.1)'),
    integerFlag('-p, --port <port>', 'the native port (default: 3000)', 0, 65_535),
    integerFlag('--http-port <port>', 'the HTTP port (default: 3080)', 0, 65_535),
    new Option('--socket <path>', 'also listen on a Unix socket'),
    new Option('--method <native|http>', 'run just one listener; -p then sets its port'),
    integerFlag('-c, --max-connections <n>', 'beyond it: busy (default: 10000)', 1),
    logLevelFlag(),
    new Option('--order <fifo|lifo>', 'lifo makes a stack (default: fifo)'),
    sizeFlag('--max-message <size>', 'beyond it: too_large (default: 16MiB)'),
    sizeFlag('--max-request <size>', 'beyond it: too_large (default: 64MiB, or enough for --max-message)'),
    sizeFlag('--max-memory <size>', "beyond it, pushes get full (default: half the machine's)"),
    new Option('--data <dir>', 'keep messages on disk, in this directory'),
    new Option('--fsync <always|duration>', 'when to sync the disk (default: always)'),
    sizeFlag('--max-disk <size>', 'beyond it, pushes get full'),
    new Option('--redis <url>', 'keep messages in Redis or Valkey'),
    integerFlag('--redis-wait <n>', 'confirm a push once n replicas have it', 0),
    new Option('--redis-prefix <prefix>', 'keeps deployments apart (default: zenqueue)'),
    switchFlag('--sqs', "also answer Amazon SQS's API on the HTTP port"),
    new Option('--token <token>', 'require this token of clients'),
    new Option('--token-file <file>', 'the same, read from a file'),
    new Option('--access-file <file>', 'more tokens, each with its own rights and queues'),
    new Option('--tls-cert <file>', 'a PEM certificate, for TLS on both ports'),
    new Option('--tls-key <file>', 'its key'),
    new Option('--allow-host <name>', 'a Host to accept on loopback, for a proxy in front').argParser(addHosts),
  ];
}

/** An empty variable may be a value that failed to arrive, so it must not lift a protection unnoticed. */
function checkEmptyVariables(command: Command, logger: Logger): void {
  const token = emptyVariable(command, ['token', 'tokenFile', 'accessFile']);
  if (token !== undefined) throw new UsageError(`${token} is empty; give it a value, or unset it to need no token`);
  const store = emptyVariable(command, ['data', 'redis']);
  if (store !== undefined) logger.warn({}, `${store} is empty, so messages are kept only in memory`);
  const tls = emptyVariable(command, ['tlsCert', 'tlsKey']);
  if (tls !== undefined) logger.warn({}, `${tls} is empty, so connections are not encrypted`);
}

async function serve(options: ServerOptions & { logLevel: string }, command: Command): Promise<void> {
  const { first } = interruptions();
  const logger = await checkUsage(() => createLogger(options.logLevel));
  checkEmptyVariables(command, logger);
  const server = await checkUsage(() => createServer({ ...options, logger }));
  await aborted(first);
  await server.close();
}

export function addServe(program: Command): void {
  const command = program.command('serve').description('run a server');
  for (const flag of flags()) command.addOption(withVariable(flag));
  withExamples(command, 'zenqueue serve', 'zenqueue serve --data ./queues').action(serve);
}
