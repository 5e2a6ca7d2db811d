import type { BigIntStats } from 'node:fs';
import { open } from 'node:fs/promises';
import { MAGIC } from '../format/record.js';
import { readAll } from './file-io.js';
import { expectSame, FilesChanged, identityOf, statIfThere } from './identity.js';

/** A record begins with its magic and its checksum. */
const CHECKSUM_AT = MAGIC.length;
const SAMPLE_BYTES = 8;
const MAX_READ_BYTES = 512 * 1024;
const MAX_READS = 4;

interface Sample {
  readonly offset: number;
  readonly checksum: number;
}

/** The first sample by itself, then all the rest together if they are close, or else a few of them, each by itself. */
function groupForReading([first, ...rest]: Sample[]): Sample[][] {
  if (first === undefined) return [];
  if (rest.length === 0) return [[first]];
  const last = rest.length - 1;
  if (rest[last].offset - rest[0].offset <= MAX_READ_BYTES) return [[first], rest];
  const few = rest.filter((_, at) => at === last || at % Math.ceil(last / MAX_READS) === 0);
  return [first, ...few].map((sample) => [sample]);
}

async function holds(path: string, samples: Sample[]): Promise<boolean> {
  const file = await open(path, 'r');
  try {
    const matches = groupForReading(samples).map(async (group) => {
      const start = group[0].offset;
      const bytes = Buffer.alloc(group[group.length - 1].offset + SAMPLE_BYTES - start);
      await readAll(file, bytes, start);
      return group.every(({ offset, checksum }) => bytes.readInt32LE(offset - start + CHECKSUM_AT) === checksum);
    });
    return (await Promise.all(matches)).every(Boolean);
  } finally {
    await file.close();
  }
}

/**
 * What a segment's file should look like. Our own writes hide another's change to its time and
 * perhaps to its size, so the first record of each write is sampled too.
 */
export class Fingerprint {
  readonly identity: string;
  /** These differ during a write, and after one that failed. */
  #minSize: number;
  #maxSize: number;
  /** Unknown from each write until the next look. */
  #modifiedAt: bigint | undefined;
  /** In order of offset. */
  #samples: Sample[] = [];
  /** Counts the starts and ends of writes, so it is odd during one. */
  #writes = 0;

  constructor(stats: BigIntStats) {
    this.identity = identityOf(stats);
    this.#minSize = this.#maxSize = Number(stats.size);
    this.#modifiedAt = stats.mtimeNs;
  }

  get wasWritten(): boolean {
    return this.#modifiedAt === undefined;
  }

  /** Takes samples from the file, if it has none yet. Recovery is the first to read it, and reads it whole. */
  read(bytes: Buffer): void {
    if (this.#samples.length > 0) return;
    for (const at of [0, bytes.lastIndexOf(MAGIC)]) if (at >= 0) this.#sample(bytes.subarray(at), at);
  }

  async write(offset: number, bytes: Buffer, action: () => Promise<void>): Promise<void> {
    this.#maxSize = Math.max(this.#maxSize, offset + bytes.length);
    this.#modifiedAt = undefined;
    this.#writes++;
    try {
      await action();
      this.#minSize = Math.max(this.#minSize, offset + bytes.length);
      this.#sample(bytes, offset);
    } finally {
      this.#writes++;
    }
  }

  async truncate(size: number, action: () => Promise<void>): Promise<void> {
    this.#minSize = Math.min(this.#minSize, size);
    this.#maxSize = Math.max(this.#maxSize, size);
    this.#modifiedAt = undefined;
    this.#samples = this.#samples.filter(({ offset }) => offset + SAMPLE_BYTES <= size);
    await action();
    this.#minSize = this.#maxSize = size;
  }

  /**
   * Throws if the path leads to another file, or to other contents. Returns true, once, if the file
   * is still ours but another program has written to it. Our own writes may go on meanwhile.
   */
  async verify(path: string, isCurrent: () => boolean): Promise<boolean> {
    const [minSize, modifiedAt, writes, samples] = [this.#minSize, this.#modifiedAt, this.#writes, [...this.#samples]];
    const { size, mtimeNs } = expectSame(path, await statIfThere(path), this.identity);
    if (size < minSize) throw new FilesChanged(`${path} was truncated`);
    if (size > this.#maxSize || (mtimeNs !== modifiedAt && !(await holds(path, samples))))
      throw new FilesChanged(`${path} was overwritten`);
    if (!isCurrent()) return false;
    // Of those that were found, the first and the last will do from now on.
    const lastFound = samples.at(-1)?.offset ?? 0;
    this.#samples = this.#samples.filter(({ offset }, at) => at === 0 || offset >= lastFound);
    if (writes !== this.#writes || writes % 2 === 1) return false;
    this.#modifiedAt = mtimeNs;
    return modifiedAt !== undefined && mtimeNs !== modifiedAt;
  }

  #sample(bytes: Buffer, offset: number): void {
    // Zeros are no use, since records are written over them later.
    if (bytes.length < SAMPLE_BYTES || bytes[0] !== MAGIC[0]) return;
    this.#samples.push({ offset, checksum: bytes.readInt32LE(CHECKSUM_AT) });
  }
}
