// Measurements that are more than a pattern against a server. Each is one round and returns its value.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../dist/index.js';
import { CLI, launch, portOf, residentBytes, zenqueue } from '../test/support/processes.js';
import { startProxy } from '../test/support/proxy.js';
import { range } from '../test/support/random.js';
import { messagesOf, Tally } from './messages.js';
import { PEERS, peakResidentBytes, scratchDirectory, startZenQueue } from './peers.js';
import { expectCount, readyIn, scoped, secondsOf } from './steps.js';

const MiB = 2 ** 20;

/** How many MiB a server's resident memory grows by for 2,000,000 messages of 200 bytes. */
export function backlogMemory(peer) {
  return scoped(async (open) => {
    const server = await open(PEERS[peer].start());
    const client = peer === 'redis' ? undefined : await open(createClient(server.url));
    const push = (messages) =>
      client?.pushMany(messages) ??
      server.admin.rpush(
        'q',
        messages.map((message) => JSON.stringify(message)),
      );
    const size = () => (client ? readyIn(client) : server.admin.llen('q'));
    await size();
    const before = residentBytes(server.child.pid);
    for (let from = 0; from < 2_000_000; from += 100) await push(messagesOf('job', 100, from));
    expectCount('stored', await size(), 2_000_000);
    return { value: (residentBytes(server.child.pid) - before) / MiB };
  });
}

/** The peak resident MiB of a server that is filled with 1 KiB messages, and of the next, which drains them. */
export function diskBacklog(bytes) {
  return scoped(async (open) => {
    const { path } = await open(scratchDirectory());
    const batches = bytes / 1024 / 1024;
    const text = (index) => `${index}`.padEnd(1022, '.');
    const withServer = (use) =>
      scoped(async (openInner) => {
        const server = await openInner(startZenQueue(['--data', path]));
        const client = await openInner(createClient(server.url));
        for (const batch of range(batches)) await use(client, range(1024, batch * 1024));
        return peakResidentBytes(server.child.pid) / MiB;
      });
    const filling = await withServer((client, indexes) => client.pushMany(indexes.map(text)));
    const draining = await withServer(async (client, indexes) => {
      const messages = await client.pullMany(1024, { timeoutMs: 0 });
      expectCount(
        'intact',
        messages.filter((message, i) => message.length === 1022 && Number.parseInt(message, 10) === indexes[i]).length,
        1024,
      );
    });
    return { value: Math.max(filling, draining) };
  });
}

/** The seconds from starting a server on a log of this many 200-byte messages until it listens. */
export function startUp(count) {
  return scoped(async (open) => {
    const { path } = await open(scratchDirectory());
    await scoped(async (openInner) => {
      const client = await openInner(createClient(`file:${path}`, { fsync: '1s', raw: true }));
      const batch = messagesOf('job', 100).map((message) => JSON.stringify(message));
      for (let done = 0; done < count; done += 10_000) await Promise.all(range(100).map(() => client.pushMany(batch)));
    });
    let server;
    const value = await secondsOf(async () => (server = await open(startZenQueue(['--data', path]))));
    expectCount('recovered', await readyIn(await open(createClient(server.url))), count);
    return { value };
  });
}

/** Messages a second, until all have arrived, from a one-at-a-time producer to a server 20 ms away. */
export function distantQueue(count, throughForwarder) {
  return scoped(async (open) => {
    const far = await open(startZenQueue());
    const proxy = await open(startProxy(far.url, { delayMs: 20 }));
    const near = throughForwarder ? await open(startZenQueue()) : proxy;
    if (throughForwarder) {
      const forwarder = zenqueue(['forward', '--from', near.url, '--to', proxy.url]);
      await open({ close: () => forwarder.stop('SIGTERM') });
    }
    const [producer, consumer] = [await open(createClient(near.url)), await open(createClient(far.url))];
    await producer.push('warm').then(() => consumer.pull());
    const tally = new Tally(count);
    const seconds = await secondsOf(async () => {
      for (const message of messagesOf('job', count)) await producer.push(message);
      for (const message of await consumer.pullMany(count)) tally.add(message);
    });
    tally.check();
    return { value: count / seconds };
  });
}

/** Jobs a second for 50 workers of one slot, each on its own connection, whose server is 20 ms from Redis. */
export function distantWorkers(queueCount, count) {
  return scoped(async (open) => {
    const redis = await open(PEERS.redis.start());
    const proxy = await open(startProxy(redis.url, { delayMs: 20 }));
    const server = await open(startZenQueue(['--redis', proxy.url]));
    const clients = [];
    for (const index of range(50))
      clients.push((await open(createClient(server.url))).queue(`queue-${index % queueCount}`));
    const share = count / queueCount;
    for (const index of range(queueCount)) await clients[index].pushMany(messagesOf('job', share, index * share));
    const tally = new Tally(count);
    let consumers;
    const seconds = await secondsOf(
      () =>
        new Promise((finish) => {
          const handle = async (message) => {
            await sleep(50);
            tally.add(message);
            if (tally.isComplete) finish();
          };
          consumers = clients.map((client) => client.consume(handle, { concurrency: 1 }));
        }),
    );
    await Promise.all(consumers.map((consumer) => consumer.stop()));
    return { value: count / seconds };
  });
}

/** Loads lines from a file; Redis gets them already in its protocol. Gives lines a second, or the loader's peak MiB. */
export function loadLines(peer, count, measure = 'rate') {
  return scoped(async (open) => {
    const file = join((await open(scratchDirectory())).path, 'lines');
    const lineOf = (index) => `/srv/images/${1e7 + index}.png`;
    const format =
      peer === 'redis'
        ? (line) => `*3\r\n$5\r\nRPUSH\r\n$1\r\nq\r\n$${line.length}\r\n${line}\r\n`
        : (line) => `${line}\n`;
    for (let from = 0; from < count; from += 100_000)
      writeFileSync(file, range(100_000, from).map(lineOf).map(format).join(''), { flag: 'a' });
    const server = await open(PEERS[peer].start());
    const peakFile = `${file}.peak`;
    const notePeak = `data:text/javascript,import fs from "node:fs";process.on("exit",()=>fs.writeFileSync("${peakFile}",""+process.resourceUsage().maxRSS))`;
    const command =
      peer === 'redis'
        ? ['redis-cli', '-p', `${portOf(server.url)}`, '--pipe']
        : [process.execPath, '--import', notePeak, CLI, 'push', '--url', server.url];
    const seconds = await secondsOf(() => launch('sh', ['-c', '"$@" < "$0"', file, ...command]).exited);
    expectCount(
      'loaded',
      await (peer === 'redis' ? server.admin.llen('q') : readyIn(await open(createClient(server.url)))),
      count,
    );
    return { value: measure === 'rate' ? count / seconds : Number(readFileSync(peakFile, 'utf8')) / 1024 };
  });
}

/** Messages for each second that Redis spends in our scripts: the most that its one thread could carry. */
export async function redisCeiling(round, plan, { redis }) {
  await redis.admin.config('RESETSTAT');
  await round();
  const scripts = (await redis.admin.info('commandstats')).matchAll(/cmdstat_eval(?:sha)?:calls=\d+,usec=(\d+)/g);
  return { value: (plan.count / [...scripts].reduce((sum, [, micros]) => sum + Number(micros), 0)) * 1e6 };
}
