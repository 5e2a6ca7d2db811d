import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { expect, onTestFinished, test, vi } from 'vitest';
import { RealDisk } from '../../dist/store/disk/files/real-disk.js';
import { closedAfter, tempDirectory } from '../support/fixtures.js';
import { range } from '../support/random.js';

test('the event loop waits for a quick disk, stops at the first stall, and begins again once it is quick', async () => {
  // Only the disk's calls move this clock.
  let [now, takesMs] = [0, 0.1];
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const [blocking] = ['writeSync', 'write'].map((name) => {
    const real = fs[name];
    return vi.spyOn(fs, name).mockImplementation((...args) => {
      now += takesMs;
      return real(...args);
    });
  });
  syncBuiltinESMExports();
  onTestFinished(() => {
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });
  const disk = closedAfter(await RealDisk.open(tempDirectory()));
  let offset = 0;
  const blockingWrites = async (count, bytes = 100) => {
    blocking.mockClear();
    for (const _ of range(count)) {
      await disk.write('000000000001.zq', offset, Buffer.alloc(bytes, 1), true);
      offset += bytes;
    }
    return blocking.mock.calls.length;
  };

  expect([await blockingWrites(10), await blockingWrites(3, 100_000)]).toEqual([7, 0]);
  takesMs = 200;
  expect(await blockingWrites(30)).toBe(1);
  takesMs = 0.1;
  expect(await blockingWrites(10)).toBe(7);
  takesMs = 5;
  expect(await blockingWrites(30)).toBeLessThan(8);
});
