/** Every read is dealt with before the next, so all the sockets of a thread can share one buffer. */
const buffer = Buffer.allocUnsafeSlow(256 * 1024);

/** The `onread` option of a socket. A chunk is valid only during the call. */
export function readInto(onChunk: (chunk: Buffer) => void): { buffer: Buffer; callback(length: number): boolean } {
  return {
    buffer,
    callback(length) {
      onChunk(buffer.subarray(0, length));
      return true;
    },
  };
}
