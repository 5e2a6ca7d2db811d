import type { Writable } from 'node:stream';
import type { ReplyRoom } from '../broker/reply-room.js';
import { type Part, writeParts } from '../protocol/parts.js';
import { type Reply, STATUSES } from '../protocol/reply.js';
import { UnsentBytes } from './unsent-bytes.js';

const OPENINGS = new Map(STATUSES.map((status) => [status, `["${status}",`]));

/** Gathers replies into few writes. */
export class ReplyBuffer {
  readonly #stream: Writable;
  readonly #unsent: UnsentBytes;
  #parts: Part[] = [];
  #bytes = 0;

  constructor(stream: Writable, room: ReplyRoom) {
    this.#stream = stream;
    this.#unsent = new UnsentBytes(stream, room);
  }

  /** About how much has been added since the last flush. */
  get bytes(): number {
    return this.#bytes;
  }

  addReply({ status, result }: Reply, id: number | undefined): void {
    this.add(OPENINGS.get(status) as string);
    for (const part of result) this.add(part);
    if (id !== undefined) this.#parts.push(',', `${id}`);
    this.add(']\r\n');
  }

  add(part: Part): void {
    this.#bytes += part.length;
    this.#parts.push(part);
  }

  /** Must be called before the event loop turns, since the store then reuses the bytes of replies. */
  flush(): void {
    if (this.#bytes === 0) return;
    const stream = this.#stream;
    const parts = this.#parts;
    this.#parts = [];
    this.#bytes = 0;
    if (stream.destroyed || stream.writableEnded) return;
    writeParts(stream, parts);
    this.recount();
  }

  /** To be called when the stream drains or closes. */
  recount(): void {
    this.#unsent.value = this.#stream.writableNeedDrain ? this.#stream.writableLength : 0;
  }
}
