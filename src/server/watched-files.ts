// Files that a running server reads again when they change. Their bytes are compared, since neither events nor times
// show every change: a link on the path can be swapped, a network mount sends no events, and a time can be coarse.
import { open, stat } from 'node:fs/promises';
import { Alarm } from '../base/alarm.js';
import { messageOf, refusal } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { formatSize } from '../base/units.js';
import { unreadable } from './secrets.js';

const POLL_MS = 400;
/** A change counts once it has been read twice, so a file is not taken while it is being written. */
const READS_TO_SETTLE = 2;
/** `command > file` leaves the file empty until the command prints, and a file that is replaced may be away as long. */
const READS_TO_SETTLE_IF_BLANK = 8;
const MAX_BYTES = 4 * 1024 * 1024;
const CHUNK_BYTES = 64 * 1024;

interface FlagFile {
  readonly flag: string;
  readonly path: string;
}

export interface WatchedFiles {
  readonly files: readonly FlagFile[];
  /** Puts the contents in force, or throws and changes nothing. */
  apply(contents: Buffer[], isFirst: boolean): void;
  /** For the log: what goes on after a change has been refused. */
  readonly fallback: string;
}

type Reading = Buffer[] | { readonly problem: string };

/** It stops soon after the limit, since a device may have no end. */
async function readStart(path: string): Promise<Buffer> {
  const file = await open(path);
  try {
    const chunks: Buffer[] = [];
    const room = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let size = 0; size <= MAX_BYTES; ) {
      const { bytesRead } = await file.read(room, 0, CHUNK_BYTES, null);
      if (bytesRead === 0) break;
      chunks.push(Buffer.from(room.subarray(0, bytesRead)));
      size += bytesRead;
    }
    return Buffer.concat(chunks);
  } finally {
    await file.close();
  }
}

async function read({ flag, path }: FlagFile): Promise<Buffer> {
  const bytes = await readStart(path).catch((error) => {
    throw unreadable(flag, error);
  });
  if (bytes.length <= MAX_BYTES) return bytes;
  throw refusal('invalid', `the file that ${flag} names is larger than ${formatSize(MAX_BYTES)}`);
}

async function readAll(files: readonly FlagFile[]): Promise<Buffer[]> {
  const contents: Buffer[] = [];
  for (const file of files) contents.push(await read(file));
  return contents;
}

function areSame(one: Reading, other: Reading): boolean {
  if ('problem' in one) return 'problem' in other && one.problem === other.problem;
  return !('problem' in other) && one.every((bytes, at) => bytes.equals(other[at]));
}

function isBlank(reading: Reading): boolean {
  return 'problem' in reading || reading.some(({ length }) => length === 0);
}

function problemOf(error: unknown): string {
  return messageOf(error).replace(/^invalid: /, '');
}

/** A pipe, as from `<(command)`, can be read only once. */
async function canBeReadAgain({ path }: FlagFile): Promise<boolean> {
  return (await stat(path).catch(() => undefined))?.isFile() !== false;
}

/** Applies the files, or throws. From then on it applies each change, or logs one line, until `closing` aborts. */
export async function watchFiles(watched: WatchedFiles, logger: Logger, closing: AbortSignal): Promise<void> {
  const { files, apply, fallback } = watched;
  let settled: Reading = await readAll(files);
  apply(settled, true);
  if ((await Promise.all(files.map(canBeReadAgain))).includes(false)) return;

  const settle = (reading: Reading): void => {
    settled = reading;
    try {
      if ('problem' in reading) throw new Error(reading.problem);
      apply(reading, false);
    } catch (error) {
      logger.error({}, `${problemOf(error)}; ${fallback}`);
    }
  };
  let latest: Reading = settled;
  let reads = 0;
  const poll = async (): Promise<void> => {
    const reading = await readAll(files).catch((error) => ({ problem: problemOf(error) }));
    if (closing.aborted) return;
    reads = areSame(reading, latest) ? reads + 1 : 1;
    latest = reading;
    if (reads === (isBlank(reading) ? READS_TO_SETTLE_IF_BLANK : READS_TO_SETTLE) && !areSame(reading, settled))
      settle(reading);
    alarm.setIn(POLL_MS);
  };
  const alarm = new Alarm(() => void poll(), { holdsProcess: false }).setIn(POLL_MS);
  closing.addEventListener('abort', () => alarm.clear());
}
