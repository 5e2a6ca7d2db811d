import type { Logger } from '../../../base/logger.js';
import { checkRecovery } from '../../budget.js';
import { type Disk, segmentNumber, UNFINISHED_SPARE } from '../files/disk.js';
import { readChanges } from '../format/entries.js';
import { ensure, InvalidRecord } from '../format/facts.js';
import { readFormat1 } from '../format/format-1.js';
import {
  CHANGES,
  claimedLength,
  decodeStart,
  FIRST,
  FLAGS_AT,
  FORMAT_VERSION,
  HEADER_BYTES,
  LAST,
  MAGIC,
  recordAt,
  START,
  START_BYTES,
  TYPE_AT,
  versionOf,
} from '../format/record.js';
import { Segment } from '../segment.js';
import { beginSegment } from '../write/writer.js';
import { CheckedFacts, checkId } from './checked-facts.js';
import type { Replay } from './replay.js';

interface ScanResult {
  /** Where the first stretch of damage begins, if good records follow it or it should not be there. */
  damagedAt: number | undefined;
  /** Bytes after the last whole group, other than zeros. */
  tailBytes: number;
  /** What its START says was written to the segment before. */
  previousBytes: number | undefined;
}

/** How many times over a segment's bytes may go into checksums that fail. */
const MAX_PASSES_IN_VAIN = 64;

function isAllZeros(bytes: Buffer): boolean {
  return bytes.length === 0 || (bytes[0] === 0 && bytes.subarray(1).equals(bytes.subarray(0, -1)));
}

/** Returns what it says was written to the segment before. */
function readStart(record: Buffer, segment: Segment, replay: Replay): number {
  if (record.length >= HEADER_BYTES + 2 && versionOf(record) > FORMAT_VERSION)
    throw new Error(
      `has format ${versionOf(record)}, and this ZenQueue knows only up to ${FORMAT_VERSION}; upgrade it`,
    );
  ensure(record.length >= START_BYTES, 'it ends too soon');
  const { version, nextId, previousBytes } = decodeStart(record);
  checkId(nextId);
  segment.version = version;
  replay.nextId = Math.max(replay.nextId, nextId);
  return previousBytes;
}

/** Whether the record at this offset claims to reach over the magic of another. The numbers in a good one hardly ever spell that. */
function overlapsNext(bytes: Buffer, at: number): boolean {
  const next = bytes.indexOf(MAGIC, at + HEADER_BYTES);
  return next >= 0 && next < at + claimedLength(bytes, at);
}

/** Replays a segment's whole groups, and sets how much of it is written. */
function scan(bytes: Buffer, segment: Segment, replay: Replay): ScanResult {
  const result: ScanResult = { damagedAt: undefined, tailBytes: 0, previousBytes: undefined };
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  replay.segment = segment;
  const facts = new CheckedFacts(replay);
  const read = (start: number, end: number): void => {
    const type = bytes[start + TYPE_AT];
    try {
      if (type === CHANGES) readChanges(bytes, view, start, end, facts);
      else if (type === START) result.previousBytes = readStart(bytes.subarray(start, end), segment, replay);
      else readFormat1(bytes, start, end, facts);
    } catch (error) {
      if (!(error instanceof InvalidRecord)) throw error;
      throw new Error(`has a record that makes no sense in ${segment.name}, at offset ${start}: ${error.message}`);
    }
  };
  let written = 0;
  // Without a limit, a file full of headers that each claim the rest of it would take hours.
  let checkedInVain = 0;
  let group: [start: number, end: number][] | undefined;
  for (let at = 0; at >= 0 && at < bytes.length; ) {
    const isPassedOver = checkedInVain > bytes.length * MAX_PASSES_IN_VAIN && overlapsNext(bytes, at);
    const record = isPassedOver ? undefined : recordAt(bytes, at);
    if (record === undefined) {
      // A torn write leaves a record short. One of full length that fails its checksum was probably confirmed.
      const length = isPassedOver ? 0 : claimedLength(bytes, at);
      if (length > 0 && bytes[at + length - 1] !== 0 && isAllZeros(bytes.subarray(at + length)))
        result.damagedAt ??= at;
      group = undefined;
      checkedInVain += length;
      at = bytes.indexOf(MAGIC, at + 1);
      continue;
    }
    if (record[TYPE_AT] === START) read(at, at + record.length);
    if (record[FLAGS_AT] & FIRST) group = [];
    group?.push([at, at + record.length]);
    at += record.length;
    if ((record[FLAGS_AT] & LAST) === 0) continue;
    if (group?.[0][0] !== written) result.damagedAt ??= written;
    for (const [start, end] of group ?? []) if (bytes[start + TYPE_AT] !== START) read(start, end);
    group = undefined;
    written = at;
  }
  segment.extend(bytes.subarray(0, written));
  const tail = bytes.subarray(written);
  if (isAllZeros(tail)) segment.reserved = tail.length > 0 ? bytes.length : 0;
  else result.tailBytes = tail.length;
  return result;
}

/**
 * Reads the whole log, and only then mends it: a torn tail is cut off, and a damaged segment is
 * copied aside. Returns the segments, the last of them ready to be appended to.
 */
export async function recover(
  disk: Disk,
  files: { name: string; size: number }[],
  replay: Replay,
  logger: Logger,
): Promise<Segment[]> {
  const found = files
    .filter(({ name }) => segmentNumber(name) !== undefined)
    .sort((a, b) => a.name.localeCompare(b.name));
  const segments: Segment[] = [];
  const results: ScanResult[] = [];
  for (const { name, size } of found) {
    const segment = new Segment(segmentNumber(name) as number);
    results.push(scan(await disk.read(name, 0, size), segment, replay));
    segments.push(segment);
    checkRecovery(replay.index.budget);
  }

  for (const [index, segment] of segments.entries()) {
    const { name: file, written } = segment;
    const next = segments.at(index + 1);
    let { damagedAt, tailBytes } = results[index];
    if (next !== undefined && next.sequence !== segment.sequence + 1) {
      logger.error(
        { after: file },
        'files are missing from the log; their messages are lost, and old ones may come back',
      );
    } else if (next !== undefined && (tailBytes > 0 || written < (results[index + 1].previousBytes ?? 0)))
      damagedAt ??= written;
    if (damagedAt !== undefined) {
      await disk.keep(file, `${file}.damaged`);
      await disk.syncDirectory();
      logger.error(
        { file, offset: damagedAt },
        `the log is damaged; the file is kept as ${file}.damaged and the other records are served`,
      );
    }
    if (next === undefined && tailBytes > 0) {
      await disk.truncate(file, written);
      logger.warn({ file, offset: written, bytes: tailBytes }, 'a torn write was cut off the end of the log');
    }
  }

  await disk.remove(UNFINISHED_SPARE);
  if (segments.length === 0) segments.push(new Segment(1));
  const last = segments[segments.length - 1];
  if (last.written === 0) await beginSegment(disk, last, replay.nextId, segments.at(-2)?.written ?? 0);
  // What a killed process had written may not be on the disk yet, and is about to be served.
  await disk.sync(last.name);
  await disk.syncDirectory();
  return segments;
}
