import { type Command, Option } from 'commander';
import { onAbort, pause } from '../../base/abort.js';
import { backoffMs } from '../../base/backoff.js';
import { hasCode, messageOf } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import type { Client } from '../../client/client.js';
import { ActiveLeases } from '../../client/consumer/active-leases.js';
import { isTransient } from '../../client/errors.js';
import { NO_LAST_ATTEMPT } from '../../protocol/actions.js';
import { DEFAULT_LEASE_MS } from '../../protocol/defaults.js';
import { type ClientFlags, runWithClient, statsOf } from '../connect.js';
import { EXIT } from '../exit.js';
import { durationFlag, integerFlag } from '../flags.js';
import { MessageWriter } from '../output/message-writer.js';
import { stdout } from '../output/standard-streams.js';
import { interruption } from '../signals.js';

interface PullFlags extends ClientFlags {
  count?: number;
  all?: boolean;
  follow?: boolean;
  timeout?: number;
  json?: boolean;
  null?: boolean;
}

const QUIET_MS = 1500;
const STUCK_MS = 500;
const MAX_BATCH = 1000;
const MAX_BATCH_BYTES = 32 * 1024;

/**
 * A pipe accepts what its reader will never read, up to the size of its buffer. So the first
 * messages go one by one with a pause after each: a reader such as `head` has then left before
 * much is lost. A file or a terminal loses nothing, and gets full batches at once.
 */
class Pace {
  static readonly #PAUSES_MS = [100, 20, 20, 20, 20, 20, 20, 20, 20, 20];
  #steps = stdout.isFile || process.stdout.isTTY ? Infinity : 0;

  get batchSize(): number {
    return Math.min(2 ** Math.max(this.#steps - Pace.#PAUSES_MS.length + 1, 0), MAX_BATCH);
  }

  async next(signal: AbortSignal): Promise<void> {
    const pauseMs = Pace.#PAUSES_MS[this.#steps] ?? (this.batchSize < MAX_BATCH ? 5 : 0);
    this.#steps++;
    if (pauseMs > 0) await pause(pauseMs, signal);
  }
}

/** Whether a write is still unfinished a moment after an interruption. */
function stalls(writing: Promise<unknown>, signal: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    const giveUp = (): void => void setTimeout(resolve, STUCK_MS, true).unref();
    const unwatch = onAbort(signal, giveUp);
    writing
      .then(ignore, ignore)
      .then(() => resolve(false))
      .then(unwatch);
  });
}

/** Messages are leased, and acknowledged only once they have been written. */
async function pull(client: Client<string>, flags: PullFlags): Promise<void> {
  let failure: unknown;
  const fail = (error: unknown): void => {
    failure ??= error;
  };
  const activeLeases = new ActiveLeases(client, DEFAULT_LEASE_MS, { onRetry: ignore, onGiveUp: fail, onLost: fail });
  const writer = new MessageWriter(activeLeases, flags);
  const signal = AbortSignal.any([interruption(), writer.failed]);
  const pace = new Pace();
  // The first call also shows a wrong address, which `--follow` would otherwise try for ever.
  const ready = flags.all || flags.follow ? (await statsOf(client)).ready : 0;
  const wanted = Math.min(flags.count ?? (flags.all || flags.follow ? Infinity : 1), flags.all ? ready : Infinity);
  const options = {
    timeoutMs: flags.all ? 0 : flags.timeout,
    leaseMs: DEFAULT_LEASE_MS,
    maxAttempts: NO_LAST_ATTEMPT,
    maxBytes: MAX_BATCH_BYTES,
    signal,
  };
  let written = 0;
  const sayWaiting = (): boolean => written === 0 && process.stderr.write(`waiting for a message on ${client.name}…\n`);
  if (process.stderr.isTTY && !flags.all) setTimeout(sayWaiting, QUIET_MS).unref();
  let isStuck = false;
  let hasSaidFull = false;
  try {
    for (let failures = 0; written < wanted && !signal.aborted; ) {
      try {
        const batch = activeLeases.add(await client.reserve(Math.min(wanted - written, pace.batchSize), options));
        const writing = writer.write(batch);
        // A file has no reader to be stuck, however long its sync takes.
        isStuck = !stdout.isFile && (await stalls(writing, signal));
        if (isStuck || !(await writing)) break;
        written += batch.length;
        failures = 0;
        if (written < wanted) await pace.next(signal);
      } catch (error) {
        if (signal.aborted || (hasCode(error, 'timeout') && (written > 0 || flags.all))) break;
        // A store that is past its limit lets messages through as earlier ones are acknowledged.
        if (!(flags.follow ? isTransient(error) : hasCode(error, 'full'))) throw error;
        const isFull = hasCode(error, 'full');
        if (failures++ === 0 && !(isFull && hasSaidFull))
          process.stderr.write(`zenqueue: ${messageOf(error)}; trying again\n`);
        hasSaidFull ||= isFull;
        await pause(backoffMs(failures), signal);
      }
    }
  } finally {
    await writer.settled();
    activeLeases.releaseAll(undefined);
    await activeLeases.finish();
  }
  // The unfinished write would keep the process alive.
  if (isStuck) process.exit(EXIT.failure);
  writer.failed.throwIfAborted();
  if (failure !== undefined && !flags.follow)
    throw new Error(`some messages may be delivered again: ${messageOf(failure)}`);
}

export function addPull(program: Command): void {
  const command = program
    .command('pull')
    .description('take a message and print it, waiting for one if need be')
    .addOption(integerFlag('-n, --count <n>', 'take this many', 0))
    .addOption(new Option('--all', 'take what is there now').conflicts(['follow', 'timeout']))
    .option('--follow', 'go on until interrupted')
    .addOption(durationFlag('--timeout <duration>', 'wait this long for each next message; exit 3 if none came'))
    .option('--json', 'print strings as JSON too')
    .option('-0, --null', 'end each message with NUL and not with a newline, as for xargs -0');
  runWithClient(command, ['zenqueue pull --timeout 5s', 'zenqueue pull --all -q logs > logs.txt'], pull);
}
