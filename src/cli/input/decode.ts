import { isUtf8 } from 'node:buffer';
import { CR, LF } from '../../protocol/ascii.js';
import { sniffEncoding, strictDecoder, type TextDecoder } from '../../protocol/text.js';

/** The input holds bytes that are not text. All the text before them has been yielded. */
export class NotText extends Error {}

/** They are valid, but hold a NUL. */
export class HoldsNul extends NotText {}

const SNIFF_BYTES = 4;
const SAMPLE_BYTES = 64;

/** UTF-16 with no mark shows by a zero in most of its units, always on the same side. */
function guessEncoding(head: Buffer, isLines: boolean): string {
  const sample = head.subarray(0, SAMPLE_BYTES);
  const [even, odd] = [0, 1].map((side) => sample.filter((byte, at) => byte === 0 && at % 2 === side).length);
  if (Math.min(even, odd) > 0 || Math.max(even, odd) <= sample.length / 4) return 'utf-8';
  if (even > 0) return 'utf-16be';
  // Short names that end with NUL look the same. Taken for UTF-8, either is refused with advice.
  const isAmbiguous = isLines && odd < SAMPLE_BYTES / 2 && !head.includes(LF) && !head.includes(CR);
  return isAmbiguous ? 'utf-8' : 'utf-16le';
}

/** Whether more bytes could change what the first ones say. A slow pipe's first line must not wait for nothing. */
function isUndecided(head: Buffer): boolean {
  return head.length < 2 || (head.length < SNIFF_BYTES && (head[0] >= 0xef || head[0] === 0));
}

/** Decodes with two decoders, one a chunk behind: after an error, it finds exactly how far the text was good. */
class CarefulDecoder {
  readonly #ahead: TextDecoder;
  readonly #behind: TextDecoder;
  /** Whether the last chunk ended between characters, so that the next may skip the decoders. */
  #isBetweenCharacters = false;

  constructor(
    encoding: string,
    private readonly allowsNul: boolean,
  ) {
    this.#ahead = strictDecoder(encoding);
    this.#behind = strictDecoder(encoding);
  }

  *decode(chunk: Buffer | undefined): Generator<string> {
    if (chunk !== undefined && this.#isBetweenCharacters && isUtf8(chunk)) {
      yield* this.#upToNul(chunk.toString());
      return;
    }
    let text = '';
    try {
      text = this.#ahead.decode(chunk, { stream: chunk !== undefined });
    } catch {
      try {
        for (const byte of chunk ?? []) text += this.#behind.decode(Uint8Array.of(byte), { stream: true });
      } catch {
        // This is the bad byte.
      }
      yield* this.#upToNul(text);
      throw new NotText(`is not valid ${this.#ahead.encoding.toUpperCase()}`);
    }
    this.#behind.decode(chunk, { stream: true });
    this.#isBetweenCharacters =
      this.#ahead.encoding === 'utf-8' && chunk !== undefined && chunk[chunk.length - 1] < 0x80;
    yield* this.#upToNul(text);
  }

  *#upToNul(text: string): Generator<string> {
    const nul = this.allowsNul ? -1 : text.indexOf('\0');
    yield nul < 0 ? text : text.slice(0, nul);
    if (nul >= 0) throw new HoldsNul(`holds a NUL, so it is not ${this.#ahead.encoding.toUpperCase()} text`);
  }
}

interface DecodeOptions {
  readonly allowsNul?: boolean;
  /** The text is to be plain lines, in whose place someone may give names that end with NUL. */
  readonly isLines?: boolean;
}

/** Bytes as text. A byte-order mark decides the encoding; without one it is `encoding`, or else UTF-8 or UTF-16. */
export async function* decodeText(
  chunks: AsyncIterable<Buffer>,
  encoding: string | undefined,
  { allowsNul = false, isLines = false }: DecodeOptions = {},
): AsyncGenerator<string> {
  const decoderFor = (head: Buffer): CarefulDecoder =>
    new CarefulDecoder(sniffEncoding(head) ?? encoding ?? guessEncoding(head, isLines), allowsNul);
  let decoder: CarefulDecoder | undefined;
  let head = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (decoder !== undefined) yield* decoder.decode(chunk);
    else {
      head = Buffer.concat([head, chunk]);
      if (isUndecided(head)) continue;
      decoder = decoderFor(head);
      yield* decoder.decode(head);
    }
  }
  if (decoder === undefined) {
    decoder = decoderFor(head);
    yield* decoder.decode(head);
  }
  yield* decoder.decode(undefined);
}
