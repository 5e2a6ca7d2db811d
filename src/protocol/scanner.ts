// Finds where a JSON value ends and checks its grammar, without building it. Every byte of every
// message passes through here, so the code is flat and allocates nothing. Callers check UTF-8
// separately, with Node's vectorised `isUtf8`.

export const MAX_DEPTH = 1000;

/** Results of a scan that are not an offset. */
const MALFORMED = -1;
export const TOO_DEEP = -2;

export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;
export const LF = 0x0a;
export const CR = 0x0d;
const BACKSLASH = 0x5c;
const MINUS = 0x2d;
const ZERO = 0x30;

const ESCAPES = Buffer.from('"\\/bfnrt');
const HEX_DIGITS = Buffer.from('0123456789abcdefABCDEF');
// Python writes the last three, so they pass.
const WORDS = ['true', 'false', 'null', 'NaN', 'Infinity', '-Infinity'].map((word) => Buffer.from(word));

function tableOf(members: Buffer): Uint8Array {
  const table = new Uint8Array(256);
  for (const byte of members) table[byte] = 1;
  return table;
}

const IS_ESCAPE = tableOf(ESCAPES);
const IS_HEX = tableOf(HEX_DIGITS);
const closers = new Uint8Array(MAX_DEPTH);
const NO_WORDS = new DataView(new ArrayBuffer(0));
/** Below this length, making a view costs more than reading by words saves. */
const MIN_BYTES_FOR_WORDS = 256;

/** The view through which `scanValue` reads strings four bytes at a time. */
export function wordsOf(bytes: Uint8Array): DataView {
  return bytes.length < MIN_BYTES_FOR_WORDS ? NO_WORDS : new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function skipSpace(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length) {
    const byte = bytes[at];
    if (byte > 0x20 || (byte !== 0x20 && byte !== LF && byte !== CR && byte !== 0x09)) break;
    at++;
  }
  return at;
}

/** The byte at an offset, or 0 past the end: reading out of bounds would deoptimise the caller. */
export function byteAt(bytes: Uint8Array, at: number): number {
  return at < bytes.length ? bytes[at] : 0;
}

/** `from` is just past the opening quote. */
function scanString(bytes: Uint8Array, words: DataView, from: number): number {
  const end = bytes.length;
  const lastWord = words === NO_WORDS ? -1 : end - 4;
  let at = from;
  for (;;) {
    while (at <= lastWord) {
      const word = words.getInt32(at, true);
      // A top bit is set for the first byte that is a quote, a backslash or a control character.
      // Flipping bit 1 moves the quote to 0x20, right above the controls, so one test finds both.
      const stops = (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
      if (stops !== 0) {
        at += (31 - Math.clz32(stops & -stops)) >> 3;
        break;
      }
      at += 4;
    }
    if (at >= end) return MALFORMED;
    const byte = bytes[at++];
    if (byte === QUOTE) return at;
    if (byte === BACKSLASH) {
      const escaped = byteAt(bytes, at++);
      if (escaped === 0x75) {
        for (const stop = at + 4; at < stop; at++) if (IS_HEX[byteAt(bytes, at)] === 0) return MALFORMED;
      } else if (IS_ESCAPE[escaped] === 0) return MALFORMED;
    } else if (byte < 0x20) return MALFORMED;
  }
}

function scanDigits(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length && (bytes[at] - ZERO) >>> 0 < 10) at++;
  return at === from ? MALFORMED : at;
}

function scanNumber(bytes: Uint8Array, from: number): number {
  let at = bytes[from] === MINUS ? from + 1 : from;
  at = byteAt(bytes, at) === ZERO ? at + 1 : scanDigits(bytes, at);
  if (at < 0) return scanWord(bytes, from);
  if (byteAt(bytes, at) === 0x2e) at = scanDigits(bytes, at + 1);
  if (at < 0 || (byteAt(bytes, at) | 0x20) !== 0x65) return at;
  const sign = byteAt(bytes, at + 1);
  return scanDigits(bytes, sign === MINUS || sign === 0x2b ? at + 2 : at + 1);
}

function scanWord(bytes: Uint8Array, from: number): number {
  for (let w = 0; w < WORDS.length; w++) {
    const word = WORDS[w];
    let length = 0;
    while (length < word.length && byteAt(bytes, from + length) === word[length]) length++;
    if (length === word.length) return from + length;
  }
  return MALFORMED;
}

/** Scans `"name":` and returns the offset after the colon. */
function scanName(bytes: Uint8Array, words: DataView, from: number): number {
  let at = byteAt(bytes, from) === QUOTE ? from : skipSpace(bytes, from);
  if (byteAt(bytes, at) !== QUOTE) return MALFORMED;
  at = scanString(bytes, words, at + 1);
  if (at < 0) return at;
  if (byteAt(bytes, at) === COLON) return at + 1;
  at = skipSpace(bytes, at);
  return byteAt(bytes, at) === COLON ? at + 1 : MALFORMED;
}

/** The offset just past the value that starts at `from`, or `MALFORMED` or `TOO_DEEP`. */
export function scanValue(bytes: Uint8Array, words: DataView, from: number): number {
  let at = from;
  let depth = 0;
  for (;;) {
    let byte = byteAt(bytes, at);
    if (byte <= 0x20) {
      at = skipSpace(bytes, at);
      byte = byteAt(bytes, at);
    }
    if (byte === QUOTE) {
      at = scanString(bytes, words, at + 1);
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      if (depth === MAX_DEPTH) return TOO_DEEP;
      const closer = byte + 2;
      at = skipSpace(bytes, at + 1);
      if (byteAt(bytes, at) !== closer) {
        closers[depth++] = closer;
        if (byte === OPEN_OBJECT) at = scanName(bytes, words, at);
        if (at < 0) return at;
        continue;
      }
      at++;
    } else if (byte <= 0x39 && byte >= MINUS) {
      at = scanNumber(bytes, at);
    } else {
      at = scanWord(bytes, at);
    }
    if (at < 0) return at;

    // A value has ended: close the containers that end with it, up to the next comma.
    for (;;) {
      if (depth === 0) return at;
      byte = byteAt(bytes, at);
      if (byte <= 0x20) {
        at = skipSpace(bytes, at);
        byte = byteAt(bytes, at);
      }
      at++;
      if (byte === COMMA) break;
      if (byte !== closers[--depth]) return MALFORMED;
    }
    if (closers[depth - 1] === CLOSE_OBJECT) at = scanName(bytes, words, at);
    if (at < 0) return at;
  }
}
