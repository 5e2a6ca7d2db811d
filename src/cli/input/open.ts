import { fstatSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { systemCode } from '../../base/errors.js';

/** A file, or standard input. The size of a pipe is 0. */
export async function openInput(file: string | undefined): Promise<{ stream: Readable; size: number }> {
  if (file === undefined || file === '-')
    return { stream: process.stdin, size: fstatSync(0).isFile() ? fstatSync(0).size : 0 };
  try {
    const handle = await open(file);
    const stats = await handle.stat();
    if (stats.isDirectory()) throw Object.assign(new Error(), { code: 'it is a directory' });
    return { stream: handle.createReadStream(), size: stats.size };
  } catch (error) {
    throw new Error(`cannot read ${file} (${systemCode(error)})`);
  }
}
