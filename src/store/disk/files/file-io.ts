// One call to read or write may move fewer bytes than it was asked to.
import { readSync, write, writeSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';

/** Returns the part of `target` that it filled, which is all of it unless the file ends first. */
export async function readAll(file: FileHandle, target: Buffer, offset: number): Promise<Buffer> {
  for (let done = 0; done < target.length; ) {
    const { bytesRead } = await file.read(target, done, target.length - done, offset + done);
    if (bytesRead === 0) return target.subarray(0, done);
    done += bytesRead;
  }
  return target;
}

export function writeAll(descriptor: number, bytes: Buffer, offset: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const from = (done: number): void =>
      write(descriptor, bytes, done, bytes.length - done, offset + done, (error, written) => {
        if (error !== null) reject(error);
        else if (done + written === bytes.length) resolve();
        else if (written === 0) reject(tookNothing());
        else from(done + written);
      });
    from(0);
  });
}

function tookNothing(): Error {
  return new Error('the file system took no bytes of a write');
}

export function readAllSync(descriptor: number, target: Buffer, offset: number): Buffer {
  for (let done = 0; done < target.length; ) {
    const count = readSync(descriptor, target, done, target.length - done, offset + done);
    if (count === 0) return target.subarray(0, done);
    done += count;
  }
  return target;
}

export function writeAllSync(descriptor: number, bytes: Buffer, offset: number): void {
  for (let done = 0; done < bytes.length; ) {
    const count = writeSync(descriptor, bytes, done, bytes.length - done, offset + done);
    if (count === 0) throw tookNothing();
    done += count;
  }
}
