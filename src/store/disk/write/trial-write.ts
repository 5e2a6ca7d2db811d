import { type Disk, UNFINISHED_SPARE } from '../files/disk.js';
import type { Segment } from '../segment.js';
import { isOutOfSpace } from './space.js';

/** A full disk is not a failed one: it still serves pulls and acks. */
function unlessOutOfSpace(error: unknown): void {
  if (!isOutOfSpace(error)) throw error;
}

/**
 * Throws unless the disk can do what pushes need: make the newest segment this large, and begin
 * another file. It writes zeros, which any segment may end in, so it is safe to kill at any point.
 */
export async function trialWrite(disk: Disk, newest: Segment, size: number): Promise<void> {
  try {
    await disk.write(UNFINISHED_SPARE, 0, Buffer.alloc(1), true).catch(unlessOutOfSpace);
    await disk.syncDirectory();
  } finally {
    await disk.remove(UNFINISHED_SPARE);
  }
  try {
    const zeros = Buffer.alloc(Math.max(size - newest.written, 1));
    await disk.write(newest.name, newest.written, zeros, true).catch(unlessOutOfSpace);
  } finally {
    await disk.finish(newest.name);
    await disk.truncate(newest.name, newest.size);
  }
}
