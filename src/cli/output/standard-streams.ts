// Checked writes to standard output and error. Node's own streams take a short write to a file for a whole one.
import { fdatasync, fstatSync, ftruncateSync, readFileSync, statfsSync, statSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { promisify } from 'node:util';
import { messageOf, systemCode } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';

const READER_GONE = ['EPIPE', 'ERR_STREAM_DESTROYED'];
const SYNC_UNSUPPORTED = ['EINVAL', 'ENOTSUP', 'ENOSYS'];
/** A file system can refuse a write while it still reports this much free. */
const LAST_BYTES = 64 * 1024;

export class WriteError extends Error {
  constructor(
    name: string,
    cause: unknown,
    /** How many bytes of the write are known to have arrived. */
    readonly bytesWritten = 0,
  ) {
    super(`cannot write to ${name} (${messageOf(cause)})`, { cause });
  }
}

/** Standard output or error, whether it is a pipe, a terminal or a file. */
export class StandardStream {
  readonly isFile: boolean;

  constructor(
    private readonly name: string,
    private readonly stream: Writable,
    private readonly fd: number,
  ) {
    this.isFile = fstatSync(this.fd).isFile();
    // A failed write is reported to the one who made it.
    stream.on('error', ignore);
  }

  /** Whether it is a pipe, a socket or /dev/null, none of which can run out of room. */
  get isUnlimited(): boolean {
    return this.stream instanceof Socket ? !this.isTerminal : this.isDiscarded;
  }

  get isTerminal(): boolean {
    return isatty(this.fd);
  }

  /** Whether it is /dev/null. */
  get isDiscarded(): boolean {
    const stats = fstatSync(this.fd);
    return stats.isCharacterDevice() && stats.rdev === statSync('/dev/null', { throwIfNoEntry: false })?.rdev;
  }

  /** Resolves once the last byte is written, or with false if the reader has gone. */
  async write(data: string | Buffer): Promise<boolean> {
    if (this.stream instanceof Socket) {
      const error = await new Promise((resolve) => this.stream.write(data, resolve));
      if (error && !READER_GONE.includes(systemCode(error) ?? '')) throw new WriteError(this.name, error);
      return !error;
    }
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    for (let done = 0; done < bytes.length; ) {
      try {
        const count = writeSync(this.fd, bytes, done);
        if (count === 0) throw new Error('it takes no more');
        done += count;
      } catch (error) {
        throw new WriteError(this.name, error, done);
      }
    }
    return true;
  }

  /** Some file systems, such as NFS, report a failed write only when the file is synced. */
  async sync(): Promise<void> {
    if (!this.isFile) return;
    await promisify(fdatasync)(this.fd).catch((error) => {
      if (!SYNC_UNSUPPORTED.includes(systemCode(error) ?? '')) throw new WriteError(this.name, error);
    });
  }

  /** Whether the file has met its size limit or filled its disk, where the system says. For writes that others make. */
  isFull(afterFailure: boolean): boolean {
    try {
      const limit = Number(/^Max file size +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]);
      const { blocks, bavail, bfree, bsize } = statfsSync(`/proc/self/fd/${this.fd}`);
      const free = (process.getuid?.() === 0 ? bfree : bavail) * bsize;
      return this.size >= limit || (blocks > 0 && free <= (afterFailure ? LAST_BYTES : 0));
    } catch {
      return false;
    }
  }

  get size(): number {
    return fstatSync(this.fd).size;
  }

  /** Shortens the file to `size` if it is `expectedSize` long, so that what others wrote is kept. */
  truncate(size: number, expectedSize: number): boolean {
    try {
      if (this.size !== expectedSize) return false;
      ftruncateSync(this.fd, size);
      return true;
    } catch {
      return false;
    }
  }
}

export const stdout = new StandardStream('standard output', process.stdout, 1);
export const stderr = new StandardStream('standard error', process.stderr, 2);
