// Finds where a JSON value ends and checks its grammar, without building it. Every byte of every
// message passes through here, so the code is flat and allocates next to nothing. Callers check UTF-8
// separately, with Node's vectorised `isUtf8`.
import * as ascii from './ascii.js';
import { grown } from './batch.js';

// V8 folds a module's own constants into the code, but loads imported and exported ones at each use.
const TAB = ascii.TAB;
const LF = ascii.LF;
const CR = ascii.CR;
const SPACE = ascii.SPACE;
const QUOTE = ascii.QUOTE;
const COMMA = ascii.COMMA;
const MINUS = ascii.MINUS;
const ZERO = ascii.ZERO;
const NINE = ascii.NINE;
const COLON = ascii.COLON;
const BACKSLASH = ascii.BACKSLASH;
const OPEN_ARRAY = ascii.OPEN_ARRAY;
const CLOSE_ARRAY = ascii.CLOSE_ARRAY;
const OPEN_OBJECT = ascii.OPEN_OBJECT;
const CLOSE_OBJECT = ascii.CLOSE_OBJECT;

export const MAX_DEPTH = 1000;

/** Results of a scan that are not an offset. */
const MALFORMED = -1;
export const TOO_DEEP = -2;

// Python writes the last three, so they pass.
const LITERALS = ['true', 'false', 'null', 'NaN', 'Infinity', '-Infinity'].map((literal) => Buffer.from(literal));

function tableOf(members: string): Uint8Array {
  const table = new Uint8Array(256);
  for (const byte of Buffer.from(members)) table[byte] = 1;
  return table;
}

const IS_ESCAPE = tableOf('"\\/bfnrt');
const IS_HEX = tableOf('0123456789abcdefABCDEF');
const outerClosers = new Uint8Array(MAX_DEPTH);
const NO_WORDS = new DataView(new ArrayBuffer(0));
/** Below this length, making a view costs more than reading by words saves. */
const MIN_BYTES_FOR_WORDS = 256;

/** The view through which `scanValue` reads strings four bytes at a time. */
export function wordsOf(bytes: Uint8Array): DataView {
  return bytes.length < MIN_BYTES_FOR_WORDS ? NO_WORDS : new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function isSpace(byte: number): boolean {
  return byte <= SPACE && (byte === SPACE || byte === LF || byte === CR || byte === TAB);
}

/** The offset of the first byte at or after `from` that is not JSON's white space. */
export function skipSpace(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length && isSpace(bytes[at])) at++;
  return at;
}

/** The byte at an offset, or 0 past the end: reading out of bounds would deoptimise the caller. */
export function byteAt(bytes: Uint8Array, at: number): number {
  return at < bytes.length ? bytes[at] : 0;
}

/** `from` is just past the backslash. */
function scanEscape(bytes: Uint8Array, from: number): number {
  const escaped = byteAt(bytes, from);
  if (escaped !== 0x75) return IS_ESCAPE[escaped] === 1 ? from + 1 : MALFORMED;
  for (let at = from + 1; at <= from + 4; at++) if (IS_HEX[byteAt(bytes, at)] === 0) return MALFORMED;
  return from + 5;
}

/** `from` is just past the opening quote. Words are read up to `lastWord`. */
function scanString(bytes: Uint8Array, words: DataView, lastWord: number, from: number): number {
  for (let at = from; at >= 0; ) {
    while (at <= lastWord) {
      const word = words.getInt32(at, true);
      // A top bit is set for the first byte that is a quote, a backslash or a control character.
      // Flipping bit 1 moves the quote to 0x20, right above the controls, so one test finds both.
      const stops = (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
      if (stops !== 0) {
        at = (at + ((31 - Math.clz32(stops & -stops)) >> 3)) | 0;
        break;
      }
      at = (at + 4) | 0;
    }
    if (at >= bytes.length) break;
    const byte = bytes[at++];
    if (byte === QUOTE) return at;
    if (byte === BACKSLASH) at = scanEscape(bytes, at);
    else if (byte < SPACE) break;
  }
  return MALFORMED;
}

function scanDigits(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length && (bytes[at] - ZERO) >>> 0 < 10) at++;
  return at === from ? MALFORMED : at;
}

function scanNumber(bytes: Uint8Array, from: number): number {
  let at = bytes[from] === MINUS ? from + 1 : from;
  at = byteAt(bytes, at) === ZERO ? at + 1 : scanDigits(bytes, at);
  if (at < 0) return scanLiteral(bytes, from);
  if (byteAt(bytes, at) === 0x2e) at = scanDigits(bytes, at + 1);
  if (at < 0 || (byteAt(bytes, at) | 0x20) !== 0x65) return at;
  const sign = byteAt(bytes, at + 1);
  return scanDigits(bytes, sign === MINUS || sign === 0x2b ? at + 2 : at + 1);
}

function scanLiteral(bytes: Uint8Array, from: number): number {
  for (let i = 0; i < LITERALS.length; i++) {
    const literal = LITERALS[i];
    let length = 0;
    while (length < literal.length && byteAt(bytes, from + length) === literal[length]) length++;
    if (length === literal.length) return from + length;
  }
  return MALFORMED;
}

/** The offset just past the value that starts at `from`, or `MALFORMED` or `TOO_DEEP`. */
export function scanValue(bytes: Uint8Array, words: DataView, from: number): number {
  const end = bytes.length;
  const lastWord = words === NO_WORDS ? -1 : end - 4;
  let depth = 0;
  let closer = 0;
  let wantsName = false;
  for (let at = from; at < end; ) {
    const first = bytes[at];
    if (first === QUOTE) {
      at = scanString(bytes, words, lastWord, at + 1);
      if (at < 0) return at;
      if (wantsName) {
        if (at < end && bytes[at] !== COLON) at = skipSpace(bytes, at);
        if (at >= end || bytes[at++] !== COLON) return MALFORMED;
        wantsName = false;
        continue;
      }
    } else if (isSpace(first)) {
      at++;
      continue;
    } else if (wantsName) return MALFORMED;
    else if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
      if (depth === MAX_DEPTH) return TOO_DEEP;
      outerClosers[depth++] = closer;
      closer = first === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_ARRAY;
      at = skipSpace(bytes, at + 1);
      if (at < end && bytes[at] !== closer) {
        wantsName = first === OPEN_OBJECT;
        continue;
      }
    } else {
      at = first <= NINE ? scanNumber(bytes, at) : scanLiteral(bytes, at);
      if (at < 0) return at;
    }

    // A value has ended: close the containers that end with it, up to the next comma.
    for (;;) {
      if (depth === 0) return at;
      const byte = at < end ? bytes[at++] : 0;
      if (byte === COMMA) break;
      if (byte === closer) closer = outerClosers[--depth];
      else if (!isSpace(byte)) return MALFORMED;
    }
    wantsName = closer === CLOSE_OBJECT;
  }
  return MALFORMED;
}

/**
 * Scans the elements of an array that is not empty, from the first, into a batch. The space between
 * them is closed up, and a comma takes the place of the closing bracket. Returns as `scanValue` does.
 */
export function scanElements(
  bytes: Uint8Array,
  words: DataView,
  from: number,
  batch: { offsets: Uint32Array; count: number },
): number {
  const lastWord = words === NO_WORDS ? -1 : bytes.length - 4;
  let { offsets } = batch;
  let written = from;
  let count = 0;
  for (let at = from; at < bytes.length; ) {
    const start = at;
    const first = bytes[at++];
    if (isSpace(first)) continue;
    const end = first === QUOTE ? scanString(bytes, words, lastWord, at) : scanValue(bytes, words, start);
    if (end < 0) return end;
    at = end < bytes.length && bytes[end] === COMMA ? end : skipSpace(bytes, end);
    const separator = at < bytes.length ? bytes[at++] : 0;
    if (separator !== COMMA && separator !== CLOSE_ARRAY) break;
    if (start !== written) bytes.copyWithin(written, start, end);
    written += end - start;
    bytes[written++] = COMMA;
    if (++count === offsets.length) offsets = grown(offsets);
    offsets[count] = written;
    if (separator === COMMA) continue;
    batch.offsets = offsets;
    batch.count = count;
    return at;
  }
  return MALFORMED;
}
