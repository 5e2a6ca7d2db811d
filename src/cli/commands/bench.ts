import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Command } from 'commander';
import { plural } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import { createClient } from '../../client/create-client.js';
import type { SyncClient } from '../../client/sync/sync-client.js';
import { createLogger } from '../../server/log.js';
import { type AccessFlags, accessOf, withAccessFlags } from '../connect.js';
import { checkUsage } from '../exit.js';
import { integerFlag, logLevelFlag, withExamples } from '../flags.js';
import { number, Progress, print } from '../output/text.js';
import { interruptions } from '../signals.js';

interface BenchFlags extends AccessFlags {
  address?: string;
  messages: number;
  batch: number;
  message: string;
  http?: boolean;
  sync?: boolean;
  json?: boolean;
  logLevel: string;
}

/** Beyond this many calls, latency is sampled. */
const MAX_SAMPLES = 1_000_000;

async function startServer(http: boolean | undefined): Promise<{ url: string; child: ChildProcess }> {
  const child = fork(new URL('./bench-server.js', import.meta.url), { execArgv: [] });
  const failed = once(child, 'exit').then(() =>
    Promise.reject(new Error('the server for the benchmark did not start')),
  );
  const [{ url, httpUrl }] = await Promise.race([once(child, 'message'), failed]);
  return { url: http ? httpUrl : url, child };
}

function percentiles(samples: number[]): Record<'p50' | 'p90' | 'p99' | 'max', number> {
  const sorted = Float64Array.from(samples).sort();
  const at = (fraction: number): number => Number(sorted[Math.ceil(fraction * sorted.length) - 1].toFixed(3));
  return { p50: at(0.5), p90: at(0.9), p99: at(0.99), max: at(1) };
}

async function measure(client: Client<string> | SyncClient<string>, { messages, batch, message, sync }: BenchFlags) {
  const { first: signal } = interruptions();
  const progress = new Progress('pushed and pulled');
  const latencies = { push: [] as number[], pull: [] as number[] };
  const sampleEvery = Math.ceil(messages / batch / MAX_SAMPLES);
  const full = new Array<string>(Math.min(batch, messages)).fill(message);
  // Connecting, and starting a sync client's thread, are not what is measured.
  await client.pushMany([]);
  const startedAt = performance.now();
  try {
    for (let round = 0, yieldedAt = startedAt; progress.done < messages; round++) {
      const values = messages - progress.done < batch ? full.slice(0, messages - progress.done) : full;
      const pushAt = performance.now();
      await (batch === 1 ? client.push(message) : client.pushMany(values));
      const pullAt = performance.now();
      const pulled =
        batch === 1 ? [await client.pull({ timeoutMs: 0 })] : await client.pullMany(values.length, { timeoutMs: 0 });
      const endAt = performance.now();
      if (pulled.length !== values.length || pulled.some((value) => value !== message))
        throw new Error('what came back is not what was pushed');
      if (round % sampleEvery === 0) {
        latencies.push.push(pullAt - pushAt);
        latencies.pull.push(endAt - pullAt);
      }
      progress.done += values.length;
      progress.fraction = progress.done / messages;
      // A sync client never lets the event loop draw progress or see a signal.
      if (sync && endAt - yieldedAt > 100) yieldedAt = await nextTurn(endAt);
      if (signal.aborted) throw new Error('interrupted');
    }
  } finally {
    progress.end();
  }
  const seconds = (performance.now() - startedAt) / 1000;
  return {
    messages,
    batch,
    seconds,
    rate: Math.round(messages / seconds),
    latencyMs: { push: percentiles(latencies.push), pull: percentiles(latencies.pull) },
  };
}

async function bench(flags: BenchFlags): Promise<void> {
  const logger = await checkUsage(() => createLogger(flags.logLevel));
  const { address, http, sync } = flags;
  const own = address === undefined ? await startServer(http) : undefined;
  try {
    const url =
      own?.url ??
      (/^([a-z]+:\/\/|unix:|memory:$|file:)/.test(address ?? '') ? address : `${http ? 'http' : 'zenq'}://${address}`);
    const options = {
      ...(await accessOf(flags)),
      mode: sync ? 'sync' : 'async',
      queue: `bench-${randomUUID()}`,
      offlineTimeoutMs: 1000,
      logger,
    } as const;
    const client = checkUsage(() => createClient<string>(url, options));
    logger.debug({ url, queue: options.queue }, 'measuring');
    const result = await measure(client, flags).finally(() => client.close());
    const latency = (call: 'push' | 'pull'): string =>
      `${call} latency, ms: ${Object.entries(result.latencyMs[call])
        .map(([name, ms]) => `${name} ${ms}`)
        .join('  ')}\n`;
    const summary = `${plural(result.messages, 'message')} pushed and pulled in batches of ${number(result.batch)}, in ${result.seconds.toFixed(3)} s`;
    await print(
      flags.json
        ? `${JSON.stringify(result)}\n`
        : `${summary}\n${number(result.rate)} messages/s\n${latency('push')}${latency('pull')}`,
    );
  } finally {
    own?.child.disconnect();
  }
}

export function addBench(program: Command): void {
  const command = program
    .command('bench')
    .description('measure a server: push a batch, pull it, check it, and again')
    .option('-a, --address <host:port>', 'the server, or its URL (default: one started for the purpose)')
    .addOption(integerFlag('-n, --messages <n>', 'how many messages', 1).default(1_000_000))
    .addOption(integerFlag('-u, --batch <n>', 'messages in a batch', 1, 10_000_000).default(10_000))
    .option('-m, --message <text>', 'the message', 'a')
    .option('-t, --http', 'use HTTP')
    .option('-s, --sync', 'use the sync client')
    .option('--json', 'print JSON')
    .addOption(logLevelFlag());
  withExamples(withAccessFlags(command), 'zenqueue bench', 'zenqueue bench -a 127.0.0.1:3000 -n 10000 -u 1').action(
    bench,
  );
}
