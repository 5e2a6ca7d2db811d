import { type BigIntStats, constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { isError, messageOf, systemCode } from '../../../base/errors.js';
import { ignore } from '../../../base/maybe-promise.js';
import { isForeign } from './foreign-files.js';
import { expectSame, identityOf, statIfThere } from './identity.js';
import { type Lock, lockDirectory } from './lock.js';

async function openDirectory(path: string): Promise<fs.FileHandle | undefined> {
  return process.platform === 'win32' ? undefined : fs.open(path, 'r');
}

async function syncDirectory(handle: fs.FileHandle | undefined): Promise<void> {
  try {
    await handle?.sync();
  } catch (error) {
    // Some network and FUSE file systems have no sync for directories.
    if (systemCode(error) !== 'EINVAL' && systemCode(error) !== 'ENOTSUP') throw error;
  }
}

async function prepare(path: string): Promise<void> {
  const firstMade = await fs.mkdir(path, { recursive: true, mode: 0o700 });
  if (firstMade !== undefined) {
    for (let made = path; made.length >= firstMade.length; made = dirname(made)) {
      const parent = await openDirectory(dirname(made));
      await syncDirectory(parent).finally(() => parent?.close());
    }
  }
  const foreign = (await fs.readdir(path)).find(isForeign);
  if (foreign !== undefined)
    throw new Error(`holds ${JSON.stringify(foreign)}, which is not ZenQueue's; choose an empty directory`);
  await fs.access(path, constants.W_OK);
}

/** Node has no `openat`, but Linux has a path that leads to an open directory wherever it is moved. */
async function pathByHandle(handle: fs.FileHandle | undefined, identity: string): Promise<string | undefined> {
  if (process.platform !== 'linux') return undefined;
  const path = `/proc/self/fd/${handle?.fd}/`;
  const found = await statIfThere(path).catch(ignore);
  return found && identityOf(found) === identity ? path : undefined;
}

/** The error at start-up for a directory that cannot be used, worded for an operator. */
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

/** The data directory, locked. It is held open, so that no other can be given its inode number. */
export class Directory {
  private constructor(
    readonly path: string,
    private readonly handle: fs.FileHandle | undefined,
    private readonly identity: string,
    private readonly pathByHandle: string | undefined,
    private readonly lock: Lock,
  ) {}

  static async open(given: string): Promise<Directory> {
    const path = resolve(given);
    await prepare(path);
    const handle = await openDirectory(path);
    try {
      const identity = identityOf(await (handle?.stat({ bigint: true }) ?? fs.stat(path, { bigint: true })));
      return new Directory(path, handle, identity, await pathByHandle(handle, identity), await lockDirectory(path));
    } catch (error) {
      await handle?.close();
      throw error;
    }
  }

  pathOf(name: string): string {
    return join(this.path, name);
  }

  /** Throws unless the path still leads to this directory, and the lock is still in it. */
  async verify(): Promise<BigIntStats> {
    const stats = expectSame(this.path, await statIfThere(this.path), this.identity);
    await this.lock.verify();
    return stats;
  }

  /** Runs an action that changes files, with paths that cannot lead into a directory put in this one's place. */
  async change<R>(action: (pathOf: (name: string) => string) => Promise<R>): Promise<R> {
    await this.verify();
    const base = this.pathByHandle;
    try {
      return await action((name) => join(base ?? this.path, name));
    } catch (error) {
      if (base !== undefined && isError(error)) error.message = error.message.split(base).join(`${this.path}/`);
      throw error;
    }
  }

  sync(): Promise<void> {
    return syncDirectory(this.handle);
  }

  async close(): Promise<void> {
    await this.lock.release();
    await this.handle?.close();
  }
}
