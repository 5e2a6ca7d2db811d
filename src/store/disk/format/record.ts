// How the log is cut into records, in every format. docs/internals/formats.md describes the same layout.
import { crc32 } from 'node:zlib';

export const FORMAT_VERSION = 3;

/** No UTF-8 text holds 0xFF or 0xFE, so after damage the next record can be found by searching. */
export const MAGIC = Buffer.from([0xff, 0x5a, 0x51, 0xfe]);
const MAGIC_WORD = MAGIC.readUInt32LE(0);

export const START = 1;
/** The types between are those of format 1. */
export const CHANGES = 5;

/** Records from one marked first to one marked last count together or not at all. */
export const FIRST = 1;
export const LAST = 2;

const CRC_AT = 4;
const LENGTH_AT = 8;
export const TYPE_AT = 12;
export const FLAGS_AT = 13;
export const HEADER_BYTES = 14;
export const START_BYTES = HEADER_BYTES + 18;

/** Adds the checksum, once the flags are final. */
export function seal(record: Buffer): void {
  record.writeUInt32LE(crc32(record.subarray(LENGTH_AT)), CRC_AT);
}

/** Fills in the header of a record that stands by itself. */
export function sealAs(type: number, record: Buffer): void {
  record.writeUInt32LE(MAGIC_WORD, 0);
  record.writeUInt32LE(record.length, LENGTH_AT);
  record[TYPE_AT] = type;
  record[FLAGS_AT] = FIRST | LAST;
  seal(record);
}

/** The length that a record at this offset claims, if it has the magic and would fit; otherwise 0. */
export function claimedLength(bytes: Buffer, at: number): number {
  if (at + HEADER_BYTES > bytes.length || bytes.readUInt32LE(at) !== MAGIC_WORD) return 0;
  const length = bytes.readUInt32LE(at + LENGTH_AT);
  return length >= HEADER_BYTES && at + length <= bytes.length ? length : 0;
}

/** The record at this offset, if a whole and undamaged one is there. */
export function recordAt(bytes: Buffer, at: number): Buffer | undefined {
  const length = claimedLength(bytes, at);
  if (length === 0 || crc32(bytes.subarray(at + LENGTH_AT, at + length)) !== bytes.readUInt32LE(at + CRC_AT))
    return undefined;
  return bytes.subarray(at, at + length);
}

interface Start {
  version: number;
  nextId: number;
  /** How much had been written to the segment before. */
  previousBytes: number;
}

export function encodeStart(nextId: number, previousBytes: number): Buffer {
  const record = Buffer.alloc(START_BYTES);
  record.writeUInt16LE(FORMAT_VERSION, 14);
  record.writeDoubleLE(nextId, 16);
  record.writeDoubleLE(previousBytes, 24);
  sealAs(START, record);
  return record;
}

export function versionOf(start: Buffer): number {
  return start.readUInt16LE(14);
}

export function decodeStart(record: Buffer): Start {
  return { version: versionOf(record), nextId: record.readDoubleLE(16), previousBytes: record.readDoubleLE(24) };
}
