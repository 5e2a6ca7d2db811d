import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import type { Server } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { systemCode } from '../base/errors.js';
import { isLive, MAX_SOCKET_PATH_BYTES, restrictToOwner } from '../base/socket-file.js';

/** Listens on a socket that only its owner can use, replacing a stale one but nothing else. */
export async function listenOnSocket(listener: Server, path: string): Promise<void> {
  const refuse = (reason: string): Error => new Error(`${path} ${reason}; choose another with --socket`);
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) throw refuse('is too long for a socket');
  const existing = await lstat(path).catch(() => undefined);
  if (existing !== undefined) {
    if (!existing.isSocket()) throw refuse('exists and is not a socket');
    if (await isLive(path)) throw refuse('is in use by another server');
    await unlink(path);
  }
  // Binding is synchronous, so the mask leaves no moment at which others could connect.
  const mask = isMainThread ? process.umask(0o177) : undefined;
  try {
    listener.listen({ path, exclusive: true });
  } finally {
    if (mask !== undefined) process.umask(mask);
  }
  await once(listener, 'listening').catch((error) => {
    throw refuse(`cannot be listened on (${systemCode(error)})`);
  });
  if (!(await restrictToOwner(path)) && (await lstat(path)).mode & 0o022)
    throw refuse('is on a file system that cannot keep other users from a socket');
}
