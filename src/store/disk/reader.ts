import { nextTurn } from '../../base/event-loop.js';
import { ignore, type MaybePromise } from '../../base/maybe-promise.js';
import { Ring } from '../../base/ring.js';
import { copyBytes } from '../../protocol/batch.js';
import type { Disk } from './files/disk.js';
import { PAGE_BYTES, type Segment } from './segment.js';

/** Node has four threads for files, and the writer needs one. */
const MAX_READS = 3;
/** Pieces this close together are fetched in one read. */
const MAX_GAP_BYTES = 4096;
const MAX_SPAN_BYTES = 256 * 1024;
/** Reads that do not leave the event loop give it a turn this often. */
const MAX_TURN_MS = 5;

/** Bytes of a segment that are wanted at a place in a reply. */
interface Piece {
  readonly segment: Segment;
  readonly start: number;
  readonly length: number;
  readonly target: Buffer;
  readonly at: number;
}

/** Neighbouring pieces, and the stretch of their segment that has them all. */
interface Span {
  readonly pieces: Piece[];
  readonly start: number;
  end: number;
}

function spansOf(pieces: Piece[]): Span[] {
  pieces.sort((a, b) => a.segment.sequence - b.segment.sequence || a.start - b.start);
  const spans: Span[] = [];
  let span: Span | undefined;
  for (const piece of pieces) {
    const end = piece.start + piece.length;
    if (
      span === undefined ||
      span.pieces[0].segment !== piece.segment ||
      piece.start - span.end > MAX_GAP_BYTES ||
      end - span.start > MAX_SPAN_BYTES
    ) {
      span = { pieces: [], start: piece.start, end };
      spans.push(span);
    }
    span.pieces.push(piece);
    span.end = Math.max(span.end, end);
  }
  return spans;
}

function distribute({ pieces }: Span, bytes: Buffer, bytesAt: number): void {
  for (const { start, length, target, at } of pieces)
    copyBytes(bytes, start - bytesAt, start - bytesAt + length, target, at);
}

/** Reads just the messages that are wanted. It keeps none, since the operating system has a cache already. */
export class Reader {
  readonly #scratch = Buffer.allocUnsafeSlow(MAX_SPAN_BYTES + 2 * PAGE_BYTES);
  readonly #running = new Set<Promise<unknown>>();
  readonly #turns = new Ring<() => void>();
  #pieces: Piece[] = [];
  #reading = 0;

  constructor(
    private readonly disk: Disk,
    private readonly onFailure: (cause: unknown) => Error,
  ) {}

  want(piece: Piece): void {
    if (piece.length > 0) this.#pieces.push(piece);
  }

  /** Reads all that has been wanted since the last call. */
  finish(): MaybePromise<void> {
    if (this.#pieces.length === 0) return;
    const spans = spansOf(this.#pieces);
    this.#pieces = [];
    let rest: MaybePromise<void>;
    try {
      rest = this.#read(spans, 0);
    } catch (cause) {
      rest = Promise.reject(cause);
    }
    if (rest === undefined) return;
    const over: Promise<unknown> = rest.then(ignore, ignore).then(() => this.#running.delete(over));
    this.#running.add(over);
    return rest.catch((cause) => Promise.reject(this.onFailure(cause)));
  }

  /** Resolves when the reads begun so far are over. */
  async idle(): Promise<void> {
    await Promise.all(this.#running);
  }

  /** A stretch of a segment, checked, which begins at the start of the page that has `from`. */
  async readPages(segment: Segment, from: number, to: number): Promise<{ bytes: Buffer; start: number }> {
    if (this.#reading < MAX_READS) this.#reading++;
    else await new Promise<void>((resolve) => this.#turns.pushBack(resolve));
    try {
      const { start, length, check } = segment.pagesAround(from, to);
      const bytes = await this.disk.read(segment.name, start, length);
      check(bytes);
      return { bytes, start };
    } finally {
      if (this.#turns.size > 0) this.#turns.popFront()();
      else this.#reading--;
    }
  }

  #read(spans: Span[], from: number): MaybePromise<void> {
    const turnEndsAt = performance.now() + MAX_TURN_MS;
    for (let at = from; at < spans.length; at++) {
      if (at % 16 === 15 && performance.now() > turnEndsAt) return nextTurn().then(() => this.#read(spans, at));
      if (this.#readNow(spans[at])) continue;
      // A few at a time, since these may show that the disk is quick again.
      const some = spans.slice(at, at + MAX_READS * 4);
      const reads = some.map(async (span) => {
        const { bytes, start } = await this.readPages(span.pieces[0].segment, span.start, span.end);
        distribute(span, bytes, start);
      });
      return Promise.all(reads).then(() => this.#read(spans, at + some.length));
    }
  }

  #readNow(span: Span): boolean {
    const [{ segment }] = span.pieces;
    const { start, length, check } = segment.pagesAround(span.start, span.end);
    if (length > this.#scratch.length) return false;
    const bytes = this.disk.readNow?.(segment.name, start, this.#scratch.subarray(0, length));
    if (bytes === undefined) return false;
    check(bytes);
    distribute(span, bytes, start);
    return true;
  }
}
