import { connect as dial } from 'node:net';
import { Duplex } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { nextTurn } from '../../dist/base/event-loop.js';
import { SILENT } from '../../dist/base/logger.js';
import { Call } from '../../dist/client/requests/call.js';
import { Framer } from '../../dist/protocol/framer.js';
import { writeParts } from '../../dist/protocol/parts.js';
import { readInto } from '../../dist/protocol/read-buffer.js';
import { bind, readLine } from '../../dist/protocol/request.js';
import { Budget } from '../../dist/store/budget.js';
import { DiskStore } from '../../dist/store/disk/disk-store.js';
import { Pushes } from '../../dist/store/engine/rules/pushes.js';
import { BLOCK_BYTES } from '../../dist/store/memory/block.js';
import { BufferPool } from '../../dist/store/memory/buffer-pool.js';
import { MemoryStore } from '../../dist/store/memory/memory-store.js';
import { Pushes as RedisPushes } from '../../dist/store/redis/operations/pushes.js';
import { RedisStore } from '../../dist/store/redis/redis-store.js';
import { takeViolation } from '../support/checks/violations.js';
import { closedAfter, connect, serve, tempDirectory } from '../support/fixtures.js';
import { portOf } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { parseItems, push, want } from '../support/stores.js';
import { lacks } from '../support/tools.js';

const MiB = 2 ** 20;
const nextTick = () => new Promise((resolve) => process.nextTick(resolve));

function spyOn(owner, method) {
  const spy = vi.spyOn(owner, method);
  onTestFinished(() => spy.mockRestore());
  return spy.mock;
}

function lineOf(text) {
  const framer = new Framer(1000);
  framer.feed(Buffer.from(`${text}\n`));
  return framer.next();
}

describe('what is read', () => {
  test('a chunk lasts for the call that gets it, and no longer', async () => {
    const { url } = await serve();
    const [chunk, text] = await new Promise((resolve) => {
      const onread = readInto((chunk) => resolve([chunk, `${chunk}`]));
      const socket = dial({ host: '127.0.0.1', port: portOf(url), onread });
      onTestFinished(() => void socket.destroy());
      socket.write('["ping"]\n');
    });
    expect([text, takeViolation()]).toEqual([expect.stringContaining('success'), undefined]);
    expect(`${chunk}`).not.toContain('success');
    expect(takeViolation()).toContain('a chunk was used after');
  });

  test('a line ends with the next call on any framer', () => {
    const line = lineOf('first');
    expect([`${line}`, takeViolation()]).toEqual(['first', undefined]);
    lineOf('second');
    expect(`${line}`).not.toBe('first');
    expect(takeViolation()).toContain('a line was used after');
  });

  test('a part of a line ends with the tick, if no framer is called', async () => {
    const part = lineOf('first').subarray(1);
    await nextTick();
    expect(`${part}`).not.toBe('irst');
    expect(takeViolation()).toContain('a line was used after');
  });

  test("a request's messages, offsets and keys end with its line", () => {
    const { messages, lists } = bind(readLine(lineOf('["push_many",[1,2],{"key":["a","b"]}]')));
    lineOf('next');
    for (const view of [messages.bytes, messages.offsets, lists.key.bytes]) {
      view.at(0);
      expect(takeViolation()).toContain('a line was used after');
    }
  });

  test("the buffer that a client's call decodes ends with the decoding", async () => {
    const client = connect((await serve()).url);
    const { calls } = spyOn(Call.prototype, 'resolveWith');
    await client.stats();
    expect(takeViolation()).toBeUndefined();
    calls[0][0].toString();
    expect(takeViolation()).toContain('was used after the call that got it');
  });
});

describe('what is written', () => {
  function keepingStream({ callsBack }) {
    const stream = new Duplex({
      write(chunk, _encoding, done) {
        stream.kept = chunk;
        if (callsBack) done();
      },
    });
    return stream;
  }

  test.each([10, 5000, 3 * MiB])('a stream that has called back loses the %i bytes of its write', async (size) => {
    const stream = keepingStream({ callsBack: true });
    writeParts(stream, [Buffer.alloc(size, 'x')]);
    expect(stream.kept.equals(Buffer.alloc(size, 'x'))).toBe(true);
    await nextTick();
    expect(stream.kept.includes('x')).toBe(false);
  });

  test('a stream that has not called back keeps them', async () => {
    const stream = keepingStream({ callsBack: false });
    writeParts(stream, ['intact']);
    await nextTurn();
    expect(`${stream.kept}`).toBe('intact');
  });
});

const STORES = {
  memory: { open: () => new MemoryStore(new Budget(64 * MiB)), pushed: () => spyOn(Pushes.prototype, 'push') },
  disk: {
    open: () =>
      DiskStore.open({
        directory: tempDirectory(),
        fsyncMs: 0,
        maxDisk: Infinity,
        budget: new Budget(64 * MiB),
        logger: SILENT,
      }),
    pushed: () => spyOn(Pushes.prototype, 'push'),
  },
  Redis: {
    open: async () =>
      RedisStore.open({ url: closedAfter(await startRedis()).url, prefix: 'zq', replicas: 0, logger: SILENT }),
    pushed: () => spyOn(RedisPushes.prototype, 'allOrNone'),
  },
};

for (const [kind, { open, pushed }] of Object.entries(STORES)) {
  describe.skipIf(kind === 'Redis' && lacks('redis-server'))(`the ${kind} store`, () => {
    test('may not use the batch or the lists of a push after the call', async () => {
      const store = closedAfter(await open());
      const { calls } = pushed();
      await push(store, 'q', [1, 2], { keys: ['a', 'b'], groups: 'g', priority: [1, 2] });
      expect(takeViolation()).toBeUndefined();
      const [, batch, { key, group, priority }] = calls[0];
      for (const use of [
        () => batch.bytes,
        () => batch.offsets,
        () => key.bytes,
        () => group.offsets,
        () => priority.at(0),
      ]) {
        use();
        expect(takeViolation()).toContain('of a push were used after the call');
      }
    });

    test.each(['take', 'reserve'])('gives items from %s that last until the event loop turns', async (method) => {
      const store = closedAfter(await open());
      await push(store, 'q', [1, 2]);
      const lease = method === 'reserve' ? { leaseMs: 1000, maxAttempts: 5 } : undefined;
      const items = await (await store[method]('q', want(), lease)).deliver();
      await nextTick();
      expect([parseItems(items).length, takeViolation()]).toEqual([2, undefined]);
      await nextTurn();
      (items[0].messages?.bytes ?? items[0]).toString();
      expect(takeViolation()).toContain('after the event loop had turned');
    });
  });
}

describe('the pool of buffers', () => {
  test.each([10, 10_000])('takes back the %i bytes that it has lent when the event loop turns', async (size) => {
    const lent = closedAfter(new BufferPool(64 * MiB))
      .lend(size)
      .fill('x');
    await nextTurn();
    expect(lent.includes('x')).toBe(false);
    expect(takeViolation()).toContain('after the event loop had turned');
  });

  test('overwrites an emptied block when the event loop turns, and not before', async () => {
    const pool = closedAfter(new BufferPool(64 * MiB));
    const block = pool.take(BLOCK_BYTES).fill('x');
    pool.give(block);
    await nextTick();
    expect(block.includes('x')).toBe(true);
    await nextTurn();
    expect(block.includes('x')).toBe(false);
  });

  test('leaves alone what a write has pinned', async () => {
    const lent = closedAfter(new BufferPool(64 * MiB))
      .lend(10_000)
      .fill('x');
    const backedUp = new Duplex({ write() {} });
    backedUp.write('first');
    writeParts(backedUp, [lent]);
    await nextTurn();
    expect([`${lent}`, takeViolation()]).toEqual(['x'.repeat(10_000), undefined]);
  });
});
