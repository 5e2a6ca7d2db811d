import { expect, test, vi } from 'vitest';
import { ConnectionError } from '../../dist/base/errors.js';
import { SETTLE } from '../../dist/client/base-client.js';
import { ActiveLeases } from '../../dist/client/consumer/active-leases.js';

test('a worker that has stopped waiting tries no call again, even if it begins to end only later', async () => {
  const settle = vi.fn().mockRejectedValueOnce(new ConnectionError('connection', 'lost')).mockResolvedValue([]);
  const events = { onRetry: vi.fn(), onGiveUp: vi.fn(), onLost: vi.fn() };
  const leases = new ActiveLeases({ [SETTLE]: settle }, 30_000, events);
  leases.ack(leases.add([{ receipt: '1' }])[0]);
  leases.end();
  await leases.finish();
  expect([settle.mock.calls.length, events.onGiveUp.mock.calls.length]).toEqual([1, 1]);
});
