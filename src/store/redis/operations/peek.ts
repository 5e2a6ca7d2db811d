import { messageAt } from '../../../protocol/batch.js';
import type { Peeked, TakeParams } from '../../store.js';
import { shardOf } from '../keys.js';
import { batchOfBody, indexesFrom } from '../scripts/bodies.js';
import type { Scripts } from '../scripts/scripts.js';

type PeekReply = [last: Buffer, runs: [id: Buffer, attempts: number, error: Buffer | null, body: Buffer][]];

export async function peek(scripts: Scripts, queue: string, { count, bytes, end }: TakeParams): Promise<Peeked[]> {
  const items: Peeked[] = [];
  for (let after = '', room = bytes; items.length < count; ) {
    const [last, runs] = await scripts.run<PeekReply>('peek', shardOf(queue), [
      queue,
      end,
      count - items.length,
      after,
    ]);
    for (const [id, attempt, error, body] of runs) {
      const messages = batchOfBody(body);
      for (const index of indexesFrom(end, messages.count)) {
        const value = messageAt(messages, index);
        room -= value.length + 1 + (error?.length ?? 0);
        if (items.length === count || (items.length > 0 && room < 0)) return items;
        items.push({ id: Number(id.toString()) + index, attempt, error: error ?? undefined, value });
      }
    }
    after = last.toString();
    if (after === '') break;
  }
  return items;
}
