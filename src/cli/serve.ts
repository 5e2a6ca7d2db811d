import { type Command, Option } from 'commander';
import { createServer } from '../server/create-server.js';
import type { ServerOptions } from '../server/options.js';
import { aborted, checkUsage, interruptions } from './exit.js';
import { integerFlag, logLevelFlag, sizeFlag, withExamples } from './flags.js';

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
    new Option('--token <token>', 'require this token of clients'),
    new Option('--token-file <file>', 'the same, read from a file'),
    new Option('--tls-cert <file>', 'a PEM certificate, for TLS on both ports'),
    new Option('--tls-key <file>', 'its key'),
    new Option('--allow-host <name>', 'a Host to accept on loopback, for a proxy in front').argParser(addHosts),
  ];
}

export function addServe(program: Command): void {
  const command = program.command('serve').description('run a server');
  for (const flag of flags()) command.addOption(flag.env(`ZENQUEUE_${flag.name().toUpperCase().replaceAll('-', '_')}`));
  withExamples(command, 'zenqueue serve', 'zenqueue serve --data ./queues').action(async (options: ServerOptions) => {
    const { first } = interruptions();
    const server = await checkUsage(() => createServer(options));
    await aborted(first);
    await server.close();
  });
}
