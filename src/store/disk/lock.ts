import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmod, mkdtemp, readdir, realpath, rm, symlink } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemCode } from '../../queue/errors.js';
import { isLive, MAX_SOCKET_PATH_BYTES } from '../socket-file.js';
import { LOCK_NAME } from './disk.js';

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
 * Locks a directory by listening on a socket in it, and returns the way to unlock. The kernel ends
 * the listening when the process ends, however it ends, so no process id is involved.
 */
export async function lockDirectory(directory: string): Promise<() => Promise<void>> {
  const inUse = new Error('is in use by another ZenQueue; stop that one or choose another directory');
  const own = `lock-${randomBytes(6).toString('hex')}`;
  const listener = createServer((socket) => socket.destroy()).unref();
  const unlock = async (): Promise<void> => {
    await new Promise((resolve) => listener.close(resolve));
    await rm(join(directory, own), { force: true });
  };

  if (process.platform === 'win32') {
    const name = createHash('sha256')
      .update(await realpath(directory))
      .digest('hex');
    await once(listener.listen(`\\\\.\\pipe\\zenqueue-${name}`), 'listening').catch((error) => {
      throw systemCode(error) === 'EADDRINUSE' ? inUse : error;
    });
    return unlock;
  }
  await withShortPath(directory, async (path) => {
    const staleLocks = async (): Promise<string[]> => {
      const others = (await readdir(path)).filter((name) => LOCK_NAME.test(name) && name !== own);
      for (const name of others) if (await isLive(join(path, name))) throw inUse;
      return others;
    };
    await staleLocks();
    await once(listener.listen({ path: join(path, own), exclusive: true }), 'listening');
    try {
      await chmod(join(path, own), 0o600);
      // Of two that start together, the one that looks last sees the other.
      for (const name of await staleLocks()) await rm(join(path, name), { force: true });
    } catch (error) {
      await unlock();
      throw error;
    }
  });
  return unlock;
}
