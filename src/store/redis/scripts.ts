import { readFile } from 'node:fs/promises';
import { TOTALS, type Totals } from '../../protocol/stats.js';
import { ActionError, messageOf, type QueueError, refusal } from '../../queue/errors.js';
import type { RedisClient } from './connect.js';
import type { Keys } from './keys.js';

const SENT_BY_DIGEST = [
  'take',
  'restore',
  'reserve',
  'ack',
  'release',
  'extend',
  'peek',
  'purge',
  'redrive',
  'stats',
  'presence',
] as const;
type ScriptName = (typeof SENT_BY_DIGEST)[number] | 'push';
export type Argument = string | number | Buffer;

/** A count with no upper bound. */
export const ALL = Number.MAX_SAFE_INTEGER;
const ANSWER_MS = 4000;

export function chunksOf<T>(list: T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(list.length / size) }, (_, i) => list.slice(i * size, (i + 1) * size));
}

/** Redis is away, and the script was never sent. */
export class NotSent extends ActionError {
  constructor() {
    super('unavailable', 'unavailable: Redis cannot be reached; try again');
  }
}

function explain(error: unknown): QueueError {
  const text = messageOf(error);
  if (/\bOOM\b/.test(text)) return refusal('full', 'Redis has reached its maxmemory; pull messages or raise it');
  if ((error as Error).name === 'ReplyError')
    return refusal('unavailable', `Redis refused the request (${text.slice(0, 200)})`);
  return refusal('unavailable', `Redis did not answer (${text}); the request may or may not have taken effect`);
}

/** Rejects if Redis takes too long. A result that comes after that goes to `onLate`. */
export function inTime<R>(answer: Promise<R>, onLate?: (result: R) => void): Promise<R> {
  return new Promise((resolve, reject) => {
    let isLate = false;
    const timer = setTimeout(() => {
      isLate = true;
      reject(new Error(`timed out after ${ANSWER_MS} ms`));
    }, ANSWER_MS).unref();
    answer.then((result) => (isLate ? onLate?.(result) : resolve(result)), reject).finally(() => clearTimeout(timer));
  });
}

function withoutComments(lua: string): string {
  return lua.replace(/^\s*(--.*\n\s*)*/gm, '');
}

type Defined = Record<string, (args: Argument[]) => Promise<unknown[]>>;

interface RunOptions<R> {
  /** Shared by the scripts of one request, which then all take the time of the first. */
  readonly moment?: { micros?: string };
  onLate?(result: R): void;
}

/** The Lua scripts, one for each transition. */
export class Scripts {
  private constructor(
    private readonly client: RedisClient,
    private readonly pushText: string,
    private readonly keys: Keys,
    private readonly totals: Totals,
    private readonly clock: (() => number) | undefined,
  ) {}

  static async load(
    client: RedisClient,
    keys: Keys,
    totals: Totals,
    clock: (() => number) | undefined,
  ): Promise<Scripts> {
    const read = (name: string): Promise<string> => readFile(new URL(`./lua/${name}.lua`, import.meta.url), 'utf8');
    const prelude = await read('prelude');
    const taking = await read('taking');
    for (const name of SENT_BY_DIGEST)
      client.defineCommand(`zenqueue_${name}`, { numberOfKeys: 1, lua: prelude + taking + (await read(name)) });
    return new Scripts(client, withoutComments(prelude + (await read('push'))), keys, totals, clock);
  }

  /** Runs a script, and again for as long as it had only time to work through timers that were due. */
  async run<R>(
    name: ScriptName,
    shard: number | 'waiters',
    args: Argument[],
    { moment, onLate }: RunOptions<R> = {},
  ): Promise<R> {
    const key = shard === 'waiters' ? this.keys.waiters : this.keys.shard(shard);
    for (;;) {
      if (this.client.status !== 'ready') throw new NotSent();
      const all = [key, this.keys.wakeChannel, moment?.micros ?? this.clock?.() ?? '', ...args];
      const counted = this.#send(name, all).then((reply) => {
        for (let i = 0; i < TOTALS.length; i++) this.totals[TOTALS[i]] += reply[i] as number;
        const [now, result] = reply.slice(TOTALS.length);
        if (Buffer.isBuffer(result)) return undefined;
        if (moment !== undefined) moment.micros = `${now}`;
        return result as R;
      });
      const result = await inTime(counted, (late) => late !== undefined && onLate?.(late)).catch((error) => {
        throw explain(error);
      });
      if (result !== undefined) return result;
    }
  }

  /**
   * A script is sent by its digest, and again as text if Redis has lost it. That second try would
   * let later pushes overtake it, so a push always goes as text.
   */
  #send(name: ScriptName, args: Argument[]): Promise<unknown[]> {
    if (name === 'push') return this.client.callBuffer('eval', [this.pushText, 1, ...args]) as Promise<unknown[]>;
    return (this.client as unknown as Defined)[`zenqueue_${name}Buffer`](args);
  }
}
