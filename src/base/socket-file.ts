import { chmod } from 'node:fs/promises';
import { connect } from 'node:net';
import { systemCode } from './errors.js';

/** Whether a process is listening on a Unix socket. In doubt, it is. */
export function isLive(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(true);
    });
    probe.on('error', (error) => resolve(systemCode(error) !== 'ECONNREFUSED' && systemCode(error) !== 'ENOENT'));
  });
}

/** Returns false on a file system that cannot change a socket's mode, such as a Mac's bind mount in a container. */
export async function restrictToOwner(path: string): Promise<boolean> {
  try {
    await chmod(path, 0o600);
    return true;
  } catch (error) {
    if (['EINVAL', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EPERM'].includes(systemCode(error) ?? '')) return false;
    throw error;
  }
}

/** A longer path is cut short without a word; the limit is 104 on macOS and 108 on Linux. */
export const MAX_SOCKET_PATH_BYTES = 103;
