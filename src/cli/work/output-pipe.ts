// Node gives a child a socket where it is asked for a pipe, and on Linux a command cannot open that as /dev/stdout.
// So real pipes are made, and used again. Each has lost its name, so nothing is left behind however we end.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const FOR_READING = constants.O_RDONLY | constants.O_NONBLOCK;

/** Descriptors of the pipes that nobody writes to. */
const idle: number[] = [];
let isAvailable = process.platform === 'linux';

function makePipe(): number {
  const directory = mkdtempSync(join(tmpdir(), 'zq-'));
  try {
    execFileSync('mkfifo', [join(directory, 'pipe')], { stdio: 'ignore' });
    return openSync(join(directory, 'pipe'), FOR_READING);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

/** The caller closes `writeFd` once the child has it. Undefined where Node's own pipe has to do. */
export function openOutputPipe(): { reader: Socket; writeFd: number } | undefined {
  if (!isAvailable) return undefined;
  let readFd: number | undefined;
  try {
    const pipe = idle.pop() ?? makePipe();
    readFd = openSync(`/proc/self/fd/${pipe}`, FOR_READING);
    const writeFd = openSync(`/proc/self/fd/${pipe}`, constants.O_WRONLY);
    const reader = new Socket({ fd: readFd, readable: true, writable: false }).once('end', () => idle.push(pipe));
    return { reader, writeFd };
  } catch (error) {
    if (readFd !== undefined) closeSync(readFd);
    // A Ctrl-C reaches mkfifo too. Any other failure would only be repeated.
    isAvailable = Boolean((error as { signal?: string }).signal);
    return undefined;
  }
}
