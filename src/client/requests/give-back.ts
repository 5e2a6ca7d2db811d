import { pullEndOf } from '../../base/ends.js';
import type { ServerInfo } from '../../protocol/actions.js';
import { DEFAULT_QUEUE } from '../../protocol/names.js';
import { wireMembers } from '../../protocol/wire.js';
import { parseJson, RAW } from '../codec.js';
import { Call } from './call.js';

/** What is needed to give a result back: its messages, or its receipts. */
export function itemsOf({ action }: Call, result: Buffer): string[] {
  if (action === 'pull') return [RAW.decodeOne(result) as string];
  if (action === 'pull_many') return RAW.decodeMany(result) as string[];
  return parseJson<{ receipt: string }[]>(result).map(({ receipt }) => JSON.stringify(receipt));
}

/** The calls that undo a wait: a refund of its leases, or pushes to the end that its messages came from. */
export function callsToGiveBack(
  { action, queue, wait }: Call,
  items: string[],
  serverInfo: ServerInfo | undefined,
): Call[] {
  const isRefund = action === 'reserve';
  // 0.5.2 can push only to the back.
  const end = isRefund || serverInfo === undefined ? undefined : (wait?.end ?? pullEndOf(serverInfo.order));
  const kwargs = wireMembers({
    queue: queue === DEFAULT_QUEUE ? undefined : queue,
    end,
    refund: isRefund || undefined,
  });
  const room = (serverInfo?.limits.max_request ?? Infinity) - Buffer.byteLength(kwargs) - 48;
  const groups: string[][] = [];
  let bytes = Infinity;
  for (const item of end === undefined ? items : items.toReversed()) {
    const size = Buffer.byteLength(item) + 1;
    if (groups.length === 0 || bytes + size > room) {
      groups.push([]);
      bytes = 0;
    }
    groups[groups.length - 1].push(item);
    bytes += size;
  }
  const undo = isRefund ? 'release' : 'push_many';
  return groups.map((group) => new Call(undo, queue, group.join(','), kwargs));
}
