import { Socket, type SocketConstructorOpts } from 'node:net';
import { ignore } from '../base/maybe-promise.js';
import { readInto } from '../protocol/read-buffer.js';

/**
 * The same connection, read into the shared buffer, so each 'data' chunk is valid only during its
 * event. Otherwise Node allocates for every read, and touching that fresh memory costs more than
 * all our handling of it. Node offers `onread` only to sockets that we construct, so the accepted
 * one hands its handle over; where there is no such handle, it is used as it is.
 */
export function withSharedReads(accepted: Socket, afterRead = ignore): Socket {
  const internals = accepted as unknown as { _handle: { useUserBuffer?: unknown } | null };
  const handle = internals._handle;
  if (typeof handle?.useUserBuffer !== 'function') return accepted;
  internals._handle = null;
  const onread = readInto((chunk) => {
    socket.emit('data', chunk);
    afterRead();
  });
  const socket: Socket = new Socket({ handle, onread, allowHalfOpen: true } as SocketConstructorOpts);
  // The listener counts the connection until the accepted socket is destroyed.
  return socket.once('close', () => accepted.destroy());
}
