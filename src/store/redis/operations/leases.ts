// Receipts, and the scripts that work on them.
import { randomUUID } from 'node:crypto';
import { writeDigits } from '../../../base/digits.js';
import type { Texts } from '../../../protocol/per-message.js';
import { SHARDS } from '../keys.js';
import type { Argument } from '../scripts/call.js';
import type { Scripts } from '../scripts/scripts.js';

export const MAX_LEASES_PER_SCRIPT = 1000;

/** `SHARD.ID.NONCE`: enough for any server to find the lease. */
const RECEIPT = /^\d{1,3}\.\d{16}\.[0-9a-f]{12}$/;
const [ID_LENGTH, NONCE_LENGTH] = [16, 12];

/** The receipts of leases that share a nonce. They differ only in their ids, which are written over copies of one. */
export function receiptsOf(shard: number, ids: number[], nonce: string): Texts {
  const pattern = `${shard}.${'0'.repeat(ID_LENGTH)}.${nonce}`;
  const { length } = pattern;
  const bytes = Buffer.from(pattern.repeat(ids.length), 'latin1');
  const offsets = [0];
  for (const id of ids) {
    const end = offsets.length * length;
    writeDigits(id, ID_LENGTH, bytes, end - NONCE_LENGTH - 1 - ID_LENGTH);
    offsets.push(end);
  }
  return { bytes, offsets, isShared: false };
}

export function newNonce(): string {
  // Node draws the randomness of many UUIDs at once, and their last twelve digits are all random.
  return randomUUID().slice(-NONCE_LENGTH);
}

/** Leases of one shard that one script can take, with their places among the receipts. */
interface Share {
  readonly shard: number;
  readonly indexes: number[];
  readonly ids: string[];
  readonly nonces: string[];
}

/** A receipt that is not one of ours is in no share. */
function sharesOf(receipts: string[]): Share[] {
  const shares: Share[] = [];
  const latest = new Map<number, Share>();
  for (let index = 0; index < receipts.length; index++) {
    const receipt = receipts[index];
    const shard = RECEIPT.test(receipt) ? Number.parseInt(receipt, 10) : SHARDS;
    if (shard >= SHARDS) continue;
    let share = latest.get(shard);
    if (share === undefined || share.ids.length === MAX_LEASES_PER_SCRIPT) {
      share = { shard, indexes: [], ids: [], nonces: [] };
      latest.set(shard, share);
      shares.push(share);
    }
    share.indexes.push(index);
    share.ids.push(receipt.slice(-NONCE_LENGTH - 1 - ID_LENGTH, -NONCE_LENGTH - 1));
    share.nonces.push(receipt.slice(-NONCE_LENGTH));
  }
  return shares;
}

/** Runs a script on the leases, share by share, and returns the receipts that were stale. */
export async function onLeases(
  scripts: Scripts,
  script: 'ack' | 'release' | 'extend',
  args: Argument[],
  receipts: string[],
  lastFirst = false,
): Promise<string[]> {
  const isLive: boolean[] = new Array(receipts.length).fill(false);
  const shares = sharesOf(receipts);
  // Those of one shard take one time, so that they keep their order.
  const moments = new Map<number, object>();
  for (const { shard, indexes, ids, nonces } of lastFirst ? shares.reverse() : shares) {
    const options = { moment: moments.get(shard) ?? {} };
    moments.set(shard, options.moment);
    const stale = await (script === 'ack'
      ? scripts.runStep<number[]>(shard, { kind: script, ids, nonces }, options)
      : scripts.run<number[]>(script, shard, [JSON.stringify(ids), JSON.stringify(nonces), ...args], options));
    for (const index of indexes) isLive[index] = true;
    for (const number of stale) isLive[indexes[number]] = false;
  }
  return receipts.filter((_, index) => !isLive[index]);
}
