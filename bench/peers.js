// Starts each contender's server on loopback, in a process of its own.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, launch, serveProcess, untilListening } from '../test/support/processes.js';
import { startRedis } from '../test/support/redis.js';

const RELAY = fileURLToPath(new URL('relay.js', import.meta.url));

export function scratchDirectory() {
  const path = mkdtempSync(join(tmpdir(), 'zenqueue-bench-'));
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}

/** Linux only. */
export function peakResidentBytes(pid) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
}

export async function startZenQueue(args = [], address = 'url', afterwards = () => {}) {
  const server = await serveProcess(args);
  return { url: server[address], child: server.child, close: () => server.stop('SIGTERM').then(afterwards) };
}

async function startProgram(program, argsFor) {
  const port = await freePort();
  const scratch = scratchDirectory();
  const server = launch(program, argsFor(`${port}`, scratch.path));
  await untilListening(port);
  return { url: `127.0.0.1:${port}`, child: server.child, close: () => server.stop().then(scratch.remove) };
}

/** Each with the program that it needs on PATH. */
export const PEERS = {
  none: { start: async () => ({ close() {} }) },
  zenqueue: { start: () => startZenQueue() },
  zenqueueHttp: { start: () => startZenQueue([], 'httpUrl') },
  zenqueueDisk: {
    start() {
      const scratch = scratchDirectory();
      return startZenQueue(['--data', scratch.path], 'url', scratch.remove);
    },
  },
  zenqueueOnRedis: {
    needs: 'redis-server',
    async start() {
      const redis = await startRedis();
      return startZenQueue(['--redis', redis.url], 'url', redis.close);
    },
  },
  redis: { needs: 'redis-server', start: () => startRedis() },
  redisDurable: {
    needs: 'redis-server',
    start: () => startRedis(['appendonly yes', 'appendfsync always', 'auto-aof-rewrite-percentage 0']),
  },
  relay: { start: () => startProgram(process.execPath, (port) => [RELAY, port]) },
  relayDurable: { start: () => startProgram(process.execPath, (port, path) => [RELAY, port, join(path, 'log')]) },
  beanstalkd: {
    needs: 'beanstalkd',
    start: () => startProgram('beanstalkd', (port) => ['-l', '127.0.0.1', '-p', port]),
  },
  nats: {
    needs: 'nats-server',
    start: () => startProgram('nats-server', (port, path) => ['-a', '127.0.0.1', '-p', port, '-js', '-sd', path]),
  },
};
