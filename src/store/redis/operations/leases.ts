// Receipts, and the scripts that work on them.
import { randomUUID } from 'node:crypto';
import { writeDigits } from '../../../base/digits.js';
import type { Texts } from '../../../protocol/per-message.js';
import type { QueueScope } from '../../queue-scope.js';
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

/** Leases that one script can take, with their places among the receipts. */
interface Share {
  readonly indexes: number[];
  readonly ids: string[];
  readonly nonces: string[];
}

/** By shard. A receipt that is not one of ours is in no share. */
function sharesOf(receipts: string[]): Map<number, Share[]> {
  const byShard = new Map<number, Share[]>();
  for (let index = 0; index < receipts.length; index++) {
    const receipt = receipts[index];
    const shard = RECEIPT.test(receipt) ? Number.parseInt(receipt, 10) : SHARDS;
    if (shard >= SHARDS) continue;
    const shares = byShard.get(shard) ?? [];
    if (shares.length === 0) byShard.set(shard, shares);
    if (shares.length === 0 || shares[shares.length - 1].ids.length === MAX_LEASES_PER_SCRIPT)
      shares.push({ indexes: [], ids: [], nonces: [] });
    const { indexes, ids, nonces } = shares[shares.length - 1];
    indexes.push(index);
    ids.push(receipt.slice(-NONCE_LENGTH - 1 - ID_LENGTH, -NONCE_LENGTH - 1));
    nonces.push(receipt.slice(-NONCE_LENGTH));
  }
  return byShard;
}

interface LeaseOptions {
  readonly scope?: QueueScope;
  readonly lastFirst?: boolean;
  readonly needsLatestLayout?: boolean;
}

/** Runs a script on the leases of each shard, share by share, and returns the receipts that were stale. */
export function onLeases(
  scripts: Scripts,
  script: 'ack' | 'release' | 'extend',
  args: Argument[],
  receipts: string[],
  { scope, lastFirst = false, needsLatestLayout = false }: LeaseOptions,
): Promise<string[]> {
  const isLive: boolean[] = new Array(receipts.length).fill(false);
  const patterns = scope?.patterns ?? false;
  const inShard = async (shard: number, shares: Share[]): Promise<void> => {
    const options = { moment: shares.length > 1 ? {} : undefined, needsLatestLayout };
    for (const { indexes, ids, nonces } of lastFirst ? shares.reverse() : shares) {
      const stale = await (script === 'ack'
        ? scripts.runStep<number[]>(shard, { kind: script, ids, nonces, patterns }, options)
        : scripts.run<number[]>(script, shard, [JSON.stringify([ids, nonces, patterns]), ...args], options));
      for (const index of indexes) isLive[index] = true;
      for (const number of stale) isLive[indexes[number]] = false;
    }
  };
  const runs: Promise<void>[] = [];
  for (const [shard, shares] of sharesOf(receipts)) runs.push(inShard(shard, shares));
  const all: Promise<unknown> = runs.length === 1 ? runs[0] : Promise.all(runs);
  return all.then(() => receipts.filter((_, index) => !isLive[index]));
}
