import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { onAbort } from '../../base/abort.js';
import { Alarm } from '../../base/alarm.js';
import { messageOf, systemCode } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { formatDuration } from '../../base/units.js';
import { PermanentError } from '../../client/consumer/permanent-error.js';
import { RetryLater } from '../../client/consumer/retry-later.js';
import { writeInTurn } from '../output/in-turn.js';
import { type StandardStream, stderr, stdout } from '../output/standard-streams.js';
import type { Invocation } from './command-line.js';
import { LineBuffer } from './line-buffer.js';
import { openOutputPipe } from './output-pipe.js';
import { HAS_PROCESS_GROUPS, ProcessGroup } from './process-group.js';
import { Relay } from './relay.js';

/** The command cannot be started, or its output cannot be written, so no message is to blame. */
export class CannotRun extends Error {}

const STDERR_TAIL_BYTES = 2000;
const READER_GONE = 'the reader of the output has gone';

interface Job extends Invocation {
  /** Other jobs run beside it, so its output is passed on in whole lines. */
  readonly hasCompany: boolean;
  readonly env: NodeJS.ProcessEnv;
  readonly signal: AbortSignal;
  readonly timeoutMs?: number;
  /** The exit codes after which a retry cannot help. */
  readonly permanentCodes?: number[];
  /** The exit codes that put the message off with no attempt used, and for how long. */
  readonly retryLater?: { codes: number[]; delayMs: number };
  /** Called before any of the command's output is passed on. */
  beforeOutput(): void;
}

/**
 * Runs the command for one message, with no shell. Rejects with the end of its stderr unless it exits with 0.
 * A job that times out or is aborted always rejects, and only once its whole process group has ended.
 */
export function runJob(job: Job): Promise<void> {
  return run(job).catch((error) => {
    const code = systemCode(error);
    if (code === 'E2BIG' && job.input === undefined)
      throw new PermanentError('the message is too long for an argument; without -I, it comes on standard input');
    // A message that is too long for an argument, or holds a NUL, has only itself to blame.
    if (code === undefined || code === 'E2BIG' || code === 'ERR_INVALID_ARG_VALUE') throw error;
    const [program] = job.command;
    throw new CannotRun(
      `cannot run ${program} (${code})${program.includes(' ') ? '; there is no shell, so give its arguments separately' : ''}`,
    );
  });
}

/** Starts the command. `output` is its standard output, unless it writes directly to ours. */
function start({ command: [program, ...args], input, env, hasCompany }: Job): {
  child: ChildProcess;
  output: Socket | null;
} {
  // A command may open /dev/stdout by name, which it could not if it were given one of Node's pipes.
  const writesDirectly = hasCompany ? stdout.isDiscarded : stdout.isUnlimited || stdout.isFile;
  const pipe = hasCompany && !writesDirectly ? openOutputPipe() : undefined;
  try {
    const child = spawn(program, args, {
      env: { ...process.env, ...env },
      // In a group of its own, a job does not get the Ctrl-C that only asks us to finish up.
      detached: HAS_PROCESS_GROUPS,
      stdio: [input === undefined ? 'ignore' : 'pipe', writesDirectly ? 'inherit' : (pipe?.writeFd ?? 'pipe'), 'pipe'],
    });
    return { child, output: pipe?.reader ?? (child.stdout as Socket | null) };
  } finally {
    if (pipe !== undefined) closeSync(pipe.writeFd);
  }
}

function run(job: Job): Promise<void> {
  const { input, hasCompany, signal, timeoutMs, permanentCodes, retryLater, beforeOutput } = job;
  return new Promise((resolve, reject) => {
    const sizeBefore = stdout.size;
    const { child, output } = start(job);
    const group = child.pid === undefined ? undefined : new ProcessGroup(child.pid);
    let stopReason: string | undefined;
    const stop = (reason: string): void => {
      stopReason ??= reason;
      void group?.stop();
    };
    const unwatch = onAbort(signal, () => stop('stopped'));
    const timeout =
      timeoutMs === undefined
        ? undefined
        : new Alarm(() => stop(`timed out after ${formatDuration(timeoutMs)}`)).setIn(timeoutMs);
    const stopWatching = (): void => {
      unwatch();
      timeout?.clear();
    };

    let tail = Buffer.alloc(0);
    child.stdin?.on('error', ignore).end(input);
    child.stderr?.on('data', (chunk: Buffer) => {
      tail = Buffer.concat([tail, chunk]).subarray(-STDERR_TAIL_BYTES);
    });
    const onWriteError = (error: unknown): void => reject(new CannotRun(messageOf(error)));
    const relay = (from: Socket | null, to: StandardStream): Relay | undefined => {
      const write = async (bytes: Buffer): Promise<void> => {
        beforeOutput();
        if (!(await writeInTurn(to, bytes)) && to === stdout) throw new Error(READER_GONE);
      };
      const lines = hasCompany ? new LineBuffer(to.isTerminal) : undefined;
      return from ? new Relay(from, (bytes) => write(bytes).catch(onWriteError), lines) : undefined;
    };
    const relays = [relay(output, stdout), relay(child.stderr as Socket | null, stderr)];
    child.on('error', (error) => {
      stopWatching();
      reject(error);
    });
    child.on('exit', async (status, killedBy) => {
      stopWatching();
      await group?.forget();
      await Promise.all(relays.map((each) => each?.finish()));
      // A full disk must neither be missed nor blamed on the message.
      if (stdout.isFile && stdout.isFull(status !== 0))
        onWriteError('cannot write to standard output (it has no room)');
      else if (stdout.size !== sizeBefore) await stdout.sync().catch(onWriteError);
      const reason = stopReason ?? (killedBy === null ? `exit ${status}` : `killed by ${killedBy}`);
      const text = tail.length === 0 ? reason : `${reason}: ${tail.toString().trim()}`;
      if (stopReason !== undefined) reject(new Error(text));
      else if (status === 0) resolve();
      else if (killedBy === 'SIGPIPE' && output === null) reject(new CannotRun(READER_GONE));
      else if (status !== null && retryLater?.codes.includes(status)) reject(new RetryLater(retryLater.delayMs));
      else reject(status !== null && permanentCodes?.includes(status) ? new PermanentError(text) : new Error(text));
    });
  });
}
