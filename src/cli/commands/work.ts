import { inspect } from 'node:util';
import type { Command } from 'commander';
import { aborted, pause } from '../../base/abort.js';
import { messageOf, QueueError } from '../../base/errors.js';
import { ignore } from '../../base/maybe-promise.js';
import { plural } from '../../base/units.js';
import type { Client } from '../../client/client.js';
import type { Consumer, JobContext } from '../../client/consumer/types.js';
import { isTransient } from '../../client/errors.js';
import { DEFAULT_MAX_ATTEMPTS } from '../../protocol/defaults.js';
import { deadQueueOf } from '../../protocol/names.js';
import type { QueueStats } from '../../protocol/stats.js';
import { MAX_INT32 } from '../../protocol/value-types.js';
import { type ClientFlags, withClient, withClientFlags } from '../connect.js';
import { EXIT, exitSoon, UsageError } from '../exit.js';
import { durationFlag, integerFlag, integersFlag, withExamples } from '../flags.js';
import { writeInTurn } from '../output/in-turn.js';
import { stderr } from '../output/standard-streams.js';
import { harmless, number, Progress, plainText, timeText } from '../output/text.js';
import { interruptions, onFatalSignal } from '../signals.js';
import { withMessageAsInput, withMessageInPlace } from '../work/command-line.js';
import { CannotRun, runJob } from '../work/job.js';
import { killGroups, stopGroups } from '../work/process-group.js';
import { ServerCheck } from '../work/server-check.js';
import { variablesOfJob } from '../work/variables.js';

interface WorkFlags extends ClientFlags {
  jobs: number;
  maxAttempts: number;
  backoff?: number;
  lease?: number;
  timeout?: number;
  noRetryOn?: number[];
  retryLaterOn?: number[];
  drain?: boolean;
  json?: boolean;
  placeholder?: string;
}

const CHECK_MS = 250;
/** With no counts to follow, a check only shows that the server is there. */
const SLOW_CHECK_MS = 2000;
const HURRIED_EXIT_MS = 1000;
const DEFAULT_BACKOFF_MS = 1000;

/** Why a drain cannot end soon, if no job of any worker is the reason. */
function delayOfDrain(queue: string, { ready, delayed, leased, settings }: QueueStats): string | undefined {
  if (settings?.paused && ready + delayed > 0) return `${queue} is paused; waiting until it is resumed`;
  if (settings?.pausedUntil !== undefined && ready + delayed > 0)
    return `${queue} is paused until ${timeText(settings.pausedUntil)}; waiting until then`;
  return ready + leased === 0 && delayed > 0 ? 'only delayed messages are left; waiting until they are due' : undefined;
}

async function work(client: Client<string>, words: string[], flags: WorkFlags): Promise<void> {
  const progress = new Progress('done');
  const note = (text: string): void => {
    progress.clear();
    writeInTurn(stderr, `${text}\n`).catch(ignore);
  };
  const warn = (text: string): void => note(`zenqueue: ${text}`);
  const { placeholder } = flags;
  const invoke =
    placeholder === undefined ? withMessageAsInput(words, warn) : withMessageInPlace(words, placeholder, warn);
  const server = new ServerCheck(client, note);
  /** Aborts when no more jobs are to begin, */
  const finished = new AbortController();
  /** and this when the running ones are to be stopped. */
  const halted = new AbortController();
  let consumer: Consumer | undefined;
  let fatal: unknown;

  // Messages go back only once their jobs have ended, so that no job runs beside its next delivery.
  const halt = async (): Promise<void> => {
    if (halted.signal.aborted) return;
    halted.abort();
    finished.abort();
    void consumer?.stop();
    await stopGroups();
    exitSoon();
    await consumer?.stop({ timeoutMs: 0 });
  };
  const giveUp = (error: unknown): void => {
    fatal ??= error;
    void halt();
  };
  const { first, second } = interruptions(() => {
    killGroups();
    exitSoon(HURRIED_EXIT_MS);
  });
  void aborted(second).then(halt);
  onFatalSignal(halt);
  process.on('uncaughtException', (error) => {
    note(inspect(error));
    process.exitCode = EXIT.failure;
    void halt();
  });

  const deadBefore = (await server.stats()).totals.dead;
  let died = 0;
  let diedAnywhere = 0;
  let running = 0;

  const handle = async (json: string, context: JobContext): Promise<void> => {
    const { signal } = context;
    if (halted.signal.aborted) return aborted(signal);
    running++;
    try {
      await runJob({
        ...invoke(flags.json ? json : plainText(json)),
        hasCompany: flags.jobs > 1,
        env: variablesOfJob(context),
        signal,
        timeoutMs: flags.timeout,
        permanentCodes: flags.noRetryOn,
        retryLater: flags.retryLaterOn && { codes: flags.retryLaterOn, delayMs: flags.backoff ?? DEFAULT_BACKOFF_MS },
        beforeOutput: () => progress.clear(),
      });
    } catch (error) {
      if (error instanceof CannotRun) giveUp(error);
      if (!halted.signal.aborted) throw error;
    } finally {
      running--;
    }
    // By the time of the abort the message has been handed back, with no attempt counted.
    if (halted.signal.aborted) await aborted(signal);
    else progress.done++;
  };
  const onError = (error: unknown, message?: { id: string; attempt: number; isDead: boolean }): void => {
    if (message === undefined && !isTransient(error)) giveUp(error);
    else if (message === undefined || error instanceof QueueError) note(`zenqueue: ${messageOf(error)}`);
    else {
      if (message.isDead) died++;
      const fate = message.isDead ? `moved to ${deadQueueOf(client.name)}` : 'will be retried';
      note(
        `zenqueue: message ${message.id} failed on attempt ${message.attempt} (${harmless(messageOf(error).split(':')[0])}); ${fate}`,
      );
    }
  };
  const { jobs: concurrency, maxAttempts, backoff: backoffMs, lease: leaseMs } = flags;
  if (!halted.signal.aborted)
    consumer = client.consume(handle, { concurrency, maxAttempts, backoffMs, leaseMs, onError });

  const watch = async (): Promise<void> => {
    const everyMs = flags.drain || process.stderr.isTTY ? CHECK_MS : SLOW_CHECK_MS;
    let lastNoted: string | undefined;
    for (; !finished.signal.aborted; await pause(everyMs, finished.signal)) {
      const endedBefore = progress.done + died;
      const stats = await server.stats().catch((error) => server.noteFailure(error));
      if (stats === undefined) continue;
      const left = stats.ready + stats.delayed + stats.leased;
      diedAnywhere = stats.totals.dead - deadBefore;
      progress.fraction = left === 0 ? undefined : (progress.done + died) / (progress.done + died + left);
      progress.remark = (): string => {
        const toGo = Math.max(endedBefore + left - progress.done - died - running, 0);
        return `${number(died)} failed · ${number(running)} running · ${number(toGo)} to go`;
      };
      const delay = flags.drain ? delayOfDrain(client.name, stats) : undefined;
      if (delay !== undefined && delay !== lastNoted) note(`zenqueue: ${delay}`);
      lastNoted = delay ?? lastNoted;
      if (flags.drain && left === 0) finished.abort();
    }
  };
  const watching = watch();

  await Promise.race([aborted(first), aborted(finished.signal)]);
  finished.abort();
  if (first.aborted) note('zenqueue: finishing the running jobs; interrupt again to stop them');
  await Promise.all([consumer?.stop(), watching]);
  const dead = Math.max(died, diedAnywhere);
  progress.end(`${plural(progress.done, 'message')} done${dead > 0 ? `, ${dead} dead` : ''}`);
  if (fatal !== undefined) throw fatal;
  if (second.aborted || (flags.drain && dead > 0)) process.exitCode = EXIT.failure;
}

export function addWork(program: Command): void {
  const command = program
    .command('work')
    .description('run a command for each message, with the message on its stdin or, with -I, in its arguments')
    .usage('[options] -- <command...>')
    .argument('<command...>')
    .passThroughOptions()
    .option(
      '-I, --placeholder <text>',
      'put the message wherever this text, such as {}, is in an argument; stdin is then empty',
    )
    .addOption(integerFlag('-j, --jobs <n>', 'how many to run at once', 1, 10_000).default(1))
    .option('--drain', 'exit when the queue is empty; with 1 if a message died')
    .addOption(
      integerFlag('--max-attempts <n>', 'before a message moves to QUEUE.dead', 1, MAX_INT32).default(
        DEFAULT_MAX_ATTEMPTS,
      ),
    )
    .addOption(durationFlag('--backoff <duration>', 'before the first retry; it then doubles (default: 1s)'))
    .addOption(
      durationFlag('--lease <duration>', 'how soon the jobs of a killed worker are retried (default: 30s)', {
        zeroAllowed: false,
      }),
    )
    .addOption(
      durationFlag('--timeout <duration>', 'stop a job that runs this long, and count a failed attempt', {
        zeroAllowed: false,
      }),
    )
    .addOption(
      integersFlag(
        '--no-retry-on <codes>',
        'exit codes, such as 2,65, that move a message to QUEUE.dead at once',
        1,
        255,
      ),
    )
    .addOption(
      integersFlag(
        '--retry-later-on <codes>',
        'exit codes, such as 75, that put a message off for --backoff and use no attempt',
        1,
        255,
      ),
    )
    .option('--json', 'pass strings as JSON too');
  withExamples(
    withClientFlags(command),
    'zenqueue work -q images -j 4 --drain -I {} -- optipng -- {}',
    'zenqueue work -q pages --timeout 30s -I {} -- ./render.sh {} out/{}.pdf',
    'zenqueue work -q mail --no-retry-on 65,67 -- ./send.sh',
  ).action((words: string[], flags: WorkFlags) => {
    const shared = flags.retryLaterOn?.find((code) => flags.noRetryOn?.includes(code));
    if (shared !== undefined) throw new UsageError(`--no-retry-on and --retry-later-on both list ${shared}`);
    return withClient(flags, (client) => work(client, words, flags));
  });
}
