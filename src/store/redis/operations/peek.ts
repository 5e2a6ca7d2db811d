import { messageAt } from '../../../protocol/batch.js';
import { EntryWriter } from '../../entries.js';
import type { TakeParams } from '../../store.js';
import { shardOf } from '../keys.js';
import { batchOfBody, indexesFrom } from '../scripts/bodies.js';
import type { Scripts } from '../scripts/scripts.js';

type Peeked = [last: Buffer, runs: [id: Buffer, attempts: number, error: Buffer | null, body: Buffer][]];

export async function peek(scripts: Scripts, queue: string, { count, bytes, end }: TakeParams): Promise<Buffer[]> {
  const items: Buffer[] = [];
  for (let after = '', room = bytes; items.length < count; ) {
    const [last, runs] = await scripts.run<Peeked>('peek', shardOf(queue), [queue, end, count - items.length, after]);
    for (const [id, attempts, reason, body] of runs) {
      const messages = batchOfBody(body);
      const error = JSON.stringify(reason?.toString() ?? null);
      for (const index of indexesFrom(end, messages.count)) {
        const message = messageAt(messages, index);
        const size = message.length + 1 + Buffer.byteLength(error);
        room -= size;
        if (items.length === count || (items.length > 0 && room < 0)) return items;
        const writer = new EntryWriter(1, size);
        writer.peeked(Number(id.toString()) + index, attempts, error, message);
        items.push(...writer.items());
      }
    }
    after = last.toString();
    if (after === '') break;
  }
  return items;
}
