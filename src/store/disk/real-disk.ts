import { constants, write } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { messageOf, systemCode } from '../../queue/errors.js';
import { belongsInDirectory, type Disk } from './disk.js';
import { lockDirectory } from './lock.js';

/** There, one call both writes and syncs. On macOS the flag does not reach the drive, but `datasync` does. */
const HAS_DURABLE_WRITES = process.platform === 'linux';

async function using<R>(path: string, flags: string, use: (file: fs.FileHandle) => Promise<R>): Promise<R> {
  const file = await fs.open(path, flags);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

async function syncDirectoryAt(path: string): Promise<void> {
  if (process.platform !== 'win32') await using(path, 'r', (directory) => directory.sync());
}

function writeAll(descriptor: number, bytes: Buffer, offset: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const from = (done: number): void =>
      write(descriptor, bytes, done, bytes.length - done, offset + done, (error, written) => {
        if (error !== null) reject(error);
        else if (done + written < bytes.length) from(done + written);
        else resolve();
      });
    from(0);
  });
}

async function prepare(directory: string): Promise<void> {
  const firstMade = await fs.mkdir(directory, { recursive: true, mode: 0o700 });
  if (firstMade !== undefined) {
    for (let made = directory; made.length >= firstMade.length; made = dirname(made))
      await syncDirectoryAt(dirname(made));
  }
  const foreign = (await fs.readdir(directory)).find((name) => !belongsInDirectory(name));
  if (foreign !== undefined)
    throw new Error(`holds ${JSON.stringify(foreign)}, which is not ZenQueue's; choose an empty directory`);
  await fs.access(directory, constants.W_OK);
}

export function refusedDirectory(directory: string, cause: unknown): Error {
  const code = systemCode(cause);
  const reason =
    code === undefined
      ? messageOf(cause)
      : code === 'EEXIST' || code === 'ENOTDIR'
        ? 'is not a directory'
        : `cannot be ${['EACCES', 'EPERM', 'EROFS'].includes(code) ? 'written to' : 'used'} (${messageOf(cause)})`;
  return new Error(`the data directory ${directory} ${reason}`, { cause });
}

/** A locked data directory. Every call runs off the event loop. */
export class RealDisk implements Disk {
  readonly #directory: string;
  readonly #unlock: () => Promise<void>;
  /** The files being written: the newest segment, and at times a spare. */
  readonly #open = new Map<string, { file: fs.FileHandle; isDurable: boolean }>();

  private constructor(directory: string, unlock: () => Promise<void>) {
    this.#directory = directory;
    this.#unlock = unlock;
  }

  static async open(path: string): Promise<RealDisk> {
    const directory = resolve(path);
    await prepare(directory);
    return new RealDisk(directory, await lockDirectory(directory));
  }

  async list(): Promise<{ name: string; size: number }[]> {
    const files = [];
    for (const name of await fs.readdir(this.#directory)) {
      // Another process's attempt at the lock comes and goes.
      if (!name.startsWith('lock-')) files.push({ name, size: (await fs.stat(this.#path(name))).size });
    }
    return files;
  }

  read(name: string, offset: number, length: number): Promise<Buffer> {
    return using(this.#path(name), 'r', async (file) => {
      const bytes = Buffer.allocUnsafeSlow(length);
      for (let done = 0; done < length; ) {
        const { bytesRead } = await file.read(bytes, done, length - done, offset + done);
        if (bytesRead === 0) return bytes.subarray(0, done);
        done += bytesRead;
      }
      return bytes;
    });
  }

  async write(name: string, offset: number, bytes: Buffer, durable: boolean): Promise<void> {
    const isDurable = durable && HAS_DURABLE_WRITES;
    let open = this.#open.get(name);
    if (open?.isDurable !== isDurable) {
      await this.finish(name);
      const flags = constants.O_WRONLY | constants.O_CREAT | (isDurable ? constants.O_DSYNC : 0);
      open = { file: await fs.open(this.#path(name), flags, 0o600), isDurable };
      this.#open.set(name, open);
    }
    await writeAll(open.file.fd, bytes, offset);
    if (durable && !isDurable) await open.file.datasync();
  }

  async sync(name: string): Promise<void> {
    // Through the descriptor that wrote, which is sure to hear of a failed write-back.
    await (this.#open.get(name)?.file.datasync() ?? using(this.#path(name), 'r+', (file) => file.datasync()));
  }

  async finish(name: string): Promise<void> {
    const open = this.#open.get(name);
    this.#open.delete(name);
    await open?.file.close();
  }

  syncDirectory(): Promise<void> {
    return syncDirectoryAt(this.#directory);
  }

  truncate(name: string, size: number): Promise<void> {
    return using(this.#path(name), 'r+', async (file) => {
      await file.truncate(size);
      await file.sync();
    });
  }

  async rename(from: string, to: string): Promise<void> {
    await this.finish(from);
    await this.finish(to);
    await fs.rename(this.#path(from), this.#path(to));
  }

  async remove(name: string): Promise<void> {
    await this.finish(name);
    await fs.rm(this.#path(name), { force: true });
  }

  async keep(name: string, copy: string): Promise<void> {
    try {
      await fs.copyFile(this.#path(name), this.#path(copy), constants.COPYFILE_EXCL);
      await this.sync(copy);
    } catch (error) {
      // On a full disk, a second name for the same file is the best that can be done.
      if (systemCode(error) === 'ENOSPC') await fs.link(this.#path(name), this.#path(copy));
      else if (systemCode(error) !== 'EEXIST') throw error;
    }
  }

  async space(): Promise<{ free: number; total: number }> {
    const { bavail, blocks, bsize } = await fs.statfs(this.#directory);
    // Some file systems report no size at all.
    return blocks === 0 ? { free: Infinity, total: Infinity } : { free: bavail * bsize, total: blocks * bsize };
  }

  async close(): Promise<void> {
    for (const name of [...this.#open.keys()]) await this.finish(name);
    await this.#unlock();
  }

  #path(name: string): string {
    return join(this.#directory, name);
  }
}
