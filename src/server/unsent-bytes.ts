import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { type ReplyRoom, SMALL_REPLY_BYTES } from '../broker/reply-room.js';

/** As long as a handler may block with the default lease. Node can take twice this to notice. */
const STALLED_MS = 15_000;

/** Counts what a slow reader leaves unsent against the memory limit. One that has stopped is cut off if others wait for that room. */
export class UnsentBytes {
  #bytes = 0;
  #isWatched = false;

  constructor(
    private readonly stream: Writable,
    private readonly room: ReplyRoom,
  ) {}

  get value(): number {
    return this.#bytes;
  }

  set value(bytes: number) {
    if (bytes === this.#bytes) return;
    this.room.countUnsent(bytes - this.#bytes);
    this.#bytes = bytes;
    if (bytes > SMALL_REPLY_BYTES === this.#isWatched || !(this.stream instanceof Socket)) return;
    this.#isWatched = !this.#isWatched;
    this.stream.setTimeout(this.#isWatched ? STALLED_MS : 0);
    if (this.#isWatched) this.stream.on('timeout', this.#onStall);
    else this.stream.off('timeout', this.#onStall);
  }

  readonly #onStall = (): void => {
    if (this.room.isWanted) this.stream.destroy();
    else (this.stream as Socket).setTimeout(STALLED_MS / 4);
  };
}
