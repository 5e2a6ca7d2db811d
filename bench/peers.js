// Starts each contender's server on loopback, in a process of its own.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, launch, serveProcess, untilListening } from '../test/support/processes.js';
import { startRedis } from '../test/support/redis.js';
import { SECRET } from './drivers/sqs.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const inPeers = (path) => here(`node_modules/${path}`);
const BUN = inPeers(`@oven/bun-${process.platform}-${process.arch.replace('arm64', 'aarch64')}/bin/bun`);

/** With a token, every signature is checked. */
const SQS = ['--sqs', '--token', SECRET];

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
  return {
    url: server[address],
    httpUrl: server.httpUrl,
    child: server.child,
    close: () => server.stop('SIGTERM').then(afterwards),
  };
}

async function startProgram(program, argsFor, options) {
  const port = await freePort();
  const scratch = scratchDirectory();
  const server = launch(program, argsFor(`${port}`, scratch.path), options);
  await untilListening(port);
  return { url: `127.0.0.1:${port}`, child: server.child, close: () => server.stop().then(scratch.remove) };
}

function startBare(script, hasLog = false) {
  return startProgram(process.execPath, (port, path) => [here(script), port, ...(hasLog ? [join(path, 'log')] : [])]);
}

function startOnDisk(args = [], address = 'url') {
  const scratch = scratchDirectory();
  return startZenQueue(['--data', scratch.path, ...args], address, scratch.remove);
}

async function startOnRedis(args = [], address = 'url') {
  const redis = await startRedis();
  return { ...(await startZenQueue(['--redis', redis.url, ...args], address, redis.close)), redis };
}

async function startBunqueue(isOnDisk) {
  const start = [inPeers('bunqueue/dist/cli/index.js'), 'start', '--host', '127.0.0.1'];
  const httpPort = `${await freePort()}`;
  const storage = (path) => (isOnDisk ? ['--data-path', join(path, 'queue.db')] : []);
  // By default it refuses a client's requests beyond 10,000 a minute.
  const env = { RATE_LIMIT_MAX_REQUESTS: '1000000000' };
  return startProgram(BUN, (port, path) => [...start, '--tcp-port', port, '--http-port', httpPort, ...storage(path)], {
    env,
  });
}

/** Each with the program that it `needs` on PATH, and the `runtime` of its client if that is not Node. */
export const PEERS = {
  none: { start: async () => ({ close() {} }) },
  zenqueue: { start: () => startZenQueue() },
  zenqueueHttp: { start: () => startZenQueue([], 'httpUrl') },
  zenqueueDisk: { start: () => startOnDisk() },
  zenqueueUnsynced: { start: () => startOnDisk(['--fsync', '1s']) },
  zenqueueOnRedis: { needs: 'redis-server', start: () => startOnRedis() },
  sqs: { start: () => startZenQueue(SQS, 'httpUrl') },
  sqsDisk: { start: () => startOnDisk(SQS, 'httpUrl') },
  sqsOnRedis: { needs: 'redis-server', start: () => startOnRedis(SQS, 'httpUrl') },
  localSqs: { start: () => startBare('local-sqs.js') },
  redis: { needs: 'redis-server', start: () => startRedis() },
  redisDurable: {
    needs: 'redis-server',
    start: () => startRedis(['appendonly yes', 'appendfsync always', 'auto-aof-rewrite-percentage 0']),
  },
  relay: { start: () => startBare('relay.js') },
  relayDurable: { start: () => startBare('relay.js', true) },
  jobRelay: { start: () => startBare('job-relay.js') },
  jobRelayDurable: { start: () => startBare('job-relay.js', true) },
  bareHttp: { start: () => startBare('bare-http.js') },
  bunqueue: { runtime: BUN, start: () => startBunqueue(false) },
  bunqueueDisk: { runtime: BUN, start: () => startBunqueue(true) },
  beanstalkd: {
    needs: 'beanstalkd',
    start: () => startProgram('beanstalkd', (port) => ['-l', '127.0.0.1', '-p', port]),
  },
  nats: {
    needs: 'nats-server',
    start: () => startProgram('nats-server', (port, path) => ['-a', '127.0.0.1', '-p', port, '-js', '-sd', path]),
  },
};
