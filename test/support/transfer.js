// Runs the code of `zenqueue export` and `import` in the test's own process, which is many times quicker than the commands.
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { Exporter } from '../../dist/cli/transfer/exporter.js';
import { Importer } from '../../dist/cli/transfer/importer.js';
import { connect, serve, tempDirectory } from './fixtures.js';
import { startRedis } from './redis.js';
import { lacks } from './tools.js';

export const STORES = ['memory', 'disk', ...(lacks('redis-server') ? [] : ['Redis'])];

const NO_PROGRESS = { note() {} };

/** Returns a function that starts a server on an empty store, with a raw client. After `reopened`, both are new. */
export function serversOnEachStore() {
  let redis;
  beforeAll(async () => {
    if (STORES.includes('Redis')) redis = await startRedis();
  });
  afterAll(() => redis?.close());
  const open = async (options) => {
    const server = await serve(options);
    const client = connect(server.url, { raw: true });
    const close = () => client.close().then(server.close);
    const reopened = async () => (options.data || options.redis ? close().then(() => open(options)) : opened);
    const opened = { url: server.url, client, close, reopened };
    return opened;
  };
  return (store, options) =>
    open({
      ...(store === 'disk' && { data: tempDirectory(), fsync: '1s' }),
      ...(store === 'Redis' && { redis: redis.url, redisPrefix: randomUUID() }),
      ...options,
    });
}

/** `onWrite` gets the file so far, and can hold the export up. */
export async function exportOf(client, { only, onWrite } = {}) {
  let text = '';
  const write = async (lines) => {
    text += lines;
    await onWrite?.(text);
  };
  const warnings = await new Exporter(client, only, write, { ...NO_PROGRESS }).run();
  return { text, warnings };
}

/** `file` is text, bytes or chunks of bytes. */
export async function importInto(client, file, { only, appends = false, restarts = false } = {}) {
  const importer = new Importer(client, { only, appends, restarts }, { ...NO_PROGRESS });
  const warnings = await importer.run(typeof file === 'string' || Buffer.isBuffer(file) ? [Buffer.from(file)] : file);
  await importer.removeMarks();
  return { counts: importer.counts, duplicates: importer.duplicates, warnings };
}

export async function listAll(queue, state) {
  const all = [];
  let after;
  do {
    const { messages, next } = await queue.list({ state, after, limit: 1000 });
    all.push(...messages);
    after = next;
  } while (after !== undefined);
  return all;
}

export async function valuesIn(queue, state) {
  return (await listAll(queue, state)).map(({ value }) => JSON.parse(value));
}

/** Leases and acknowledges the messages one by one, as a worker would, until none is ready. */
export async function workOff(queue) {
  const jobs = [];
  for (;;) {
    const [lease] = await queue.reserve(1, { timeoutMs: 0, maxAttempts: 1000 }).catch((error) => {
      if (error.code !== 'timeout') throw error;
      return [];
    });
    if (lease === undefined) return jobs;
    const { value, attempt, key, group, meta, pushedAt } = lease;
    jobs.push({ value, attempt, key, group, meta, pushedAt });
    await lease.ack();
  }
}
