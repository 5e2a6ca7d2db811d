import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readdir, realpath, rm, stat, symlink } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemCode } from '../../../base/errors.js';
import { ignore } from '../../../base/maybe-promise.js';
import { isLive, MAX_SOCKET_PATH_BYTES, restrictToOwner } from '../../../base/socket-file.js';
import { LOCK_NAME } from './disk.js';
import { expectSame, identityOf, statIfThere } from './identity.js';

export interface Lock {
  /** Throws if the socket is no longer in the directory, where it keeps others out. */
  verify(): Promise<void>;
  release(): Promise<void>;
}

/** Calls `use` with a path to the directory that is short enough for sockets in it. */
async function withShortPath(directory: string, use: (path: string) => Promise<void>): Promise<void> {
  if (Buffer.byteLength(directory) + 20 <= MAX_SOCKET_PATH_BYTES) return use(directory);
  const scratch = await mkdtemp(join(tmpdir(), 'zq-'));
  try {
    await symlink(directory, join(scratch, 'd'));
    await use(join(scratch, 'd'));
  } finally {
    await rm(scratch, { recursive: true });
  }
}

/**
 * Locks a directory by listening on a socket in it. The kernel ends the listening when the process
 * ends, however it ends, so no process id is involved.
 */
export async function lockDirectory(directory: string): Promise<Lock> {
  const inUse = new Error(
    'is in use by another ZenQueue, and only one can have it open; to share its queues, let one server open it, ' +
      'with zenqueue serve --data DIR, and give the other processes its zenq:// URL; ' +
      'otherwise stop that one or choose another directory',
  );
  const own = `lock-${randomBytes(6).toString('hex')}`;
  const socketPath = join(directory, own);
  const listener = createServer((socket) => socket.destroy()).unref();
  const release = async (): Promise<void> => {
    await new Promise((resolve) => listener.close(resolve));
    // One that is left behind stops nobody.
    await rm(socketPath, { force: true }).catch(ignore);
  };

  if (process.platform === 'win32') {
    const name = createHash('sha256')
      .update(await realpath(directory))
      .digest('hex');
    await once(listener.listen(`\\\\.\\pipe\\zenqueue-${name}`), 'listening').catch((error) => {
      throw systemCode(error) === 'EADDRINUSE' ? inUse : error;
    });
    return { verify: () => Promise.resolve(), release };
  }
  let identity = '';
  await withShortPath(directory, async (path) => {
    const staleLocks = async (): Promise<string[]> => {
      const others = (await readdir(path)).filter((name) => LOCK_NAME.test(name) && name !== own);
      for (const name of others) if (await isLive(join(path, name))) throw inUse;
      return others;
    };
    await staleLocks();
    await once(listener.listen({ path: join(path, own), exclusive: true }), 'listening');
    try {
      // The socket answers nothing, so it does no harm if that fails.
      await restrictToOwner(join(path, own));
      identity = identityOf(await stat(socketPath, { bigint: true }));
      // Of two that start together, the one that looks last sees the other.
      for (const name of await staleLocks()) await rm(join(path, name), { force: true });
    } catch (error) {
      await release();
      throw error;
    }
  });
  const verify = async (): Promise<void> => void expectSame(socketPath, await statIfThere(socketPath), identity);
  return { verify, release };
}
