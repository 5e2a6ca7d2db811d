// Receipts, and the scripts that work on them.
import { SHARDS } from '../keys.js';
import type { Argument } from '../scripts/call.js';
import { chunksOf, type Scripts } from '../scripts/scripts.js';

export const MAX_LEASES_PER_SCRIPT = 1000;

/** `SHARD.ID.NONCE`: enough for any server to find the lease. */
const RECEIPT = /^(\d{1,3})\.(\d{16})\.([0-9a-f]{12})$/;

export function receiptOf(shard: number, id: number, nonce: string): string {
  return `${shard}.${id}.${nonce}`;
}

interface Named {
  readonly id: string;
  readonly nonce: string;
}

function columnsOf(leases: Named[]): { ids: string[]; nonces: string[] } {
  return { ids: leases.map(({ id }) => id), nonces: leases.map(({ nonce }) => nonce) };
}

/** The two arguments by which a script finds leases or holds. */
export function namesOf(leases: Named[]): Argument[] {
  return Object.values(columnsOf(leases)).map((column) => JSON.stringify(column));
}

/** Runs a script on the leases, shard by shard, and returns the receipts that were stale. */
export async function onLeases(
  scripts: Scripts,
  script: 'ack' | 'release' | 'extend',
  args: Argument[],
  receipts: string[],
  lastFirst = false,
): Promise<string[]> {
  const isStale = receipts.map(() => true);
  const byShard = new Map<number, { index: number; id: string; nonce: string }[]>();
  receipts.forEach((receipt, index) => {
    const [, shard, id, nonce] = RECEIPT.exec(receipt) ?? [];
    if (!(Number(shard) < SHARDS)) return;
    if (!byShard.has(Number(shard))) byShard.set(Number(shard), []);
    byShard.get(Number(shard))?.push({ index, id, nonce });
  });
  for (const [shard, leases] of byShard) {
    const moment = {};
    const chunks = chunksOf(leases, MAX_LEASES_PER_SCRIPT);
    for (const chunk of lastFirst ? chunks.reverse() : chunks) {
      const stale = await (script === 'ack'
        ? scripts.runStep<number[]>(shard, { kind: script, ...columnsOf(chunk) }, { moment })
        : scripts.run<number[]>(script, shard, [...namesOf(chunk), ...args], { moment }));
      for (const { index } of chunk) isStale[index] = false;
      for (const number of stale) isStale[chunk[number].index] = true;
    }
  }
  return receipts.filter((_, index) => isStale[index]);
}
