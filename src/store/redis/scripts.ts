import { readFile } from 'node:fs/promises';
import { TOTALS, type Totals } from '../../protocol/stats.js';
import { ActionError, messageOf, type QueueError, refusal } from '../../queue/errors.js';
import type { RedisClient } from './connect.js';

const NAMES = [
  'push',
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
export type ScriptName = (typeof NAMES)[number];
export type Argument = string | number | Buffer;

const ANSWER_MS = 4000;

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

type Defined = Record<string, (args: Argument[]) => Promise<unknown[]>>;

/** The Lua scripts, one for each transition. */
export class Scripts {
  private constructor(
    private readonly client: RedisClient,
    private readonly wakeChannel: string,
    private readonly totals: Totals,
    private readonly clock: (() => number) | undefined,
  ) {}

  static async load(
    client: RedisClient,
    wakeChannel: string,
    totals: Totals,
    clock: (() => number) | undefined,
  ): Promise<Scripts> {
    const read = (name: string): Promise<string> => readFile(new URL(`./lua/${name}.lua`, import.meta.url), 'utf8');
    const prelude = await read('prelude');
    // ioredis sends a script's text again when Redis has lost it.
    for (const name of NAMES)
      client.defineCommand(`zenqueue_${name}`, { numberOfKeys: 1, lua: prelude + (await read(name)) });
    return new Scripts(client, wakeChannel, totals, clock);
  }

  /** Runs a script, and again for as long as it had only time to work through timers that were due. */
  async run<R>(name: ScriptName, key: string, args: Argument[], onLate?: (result: R) => void): Promise<R> {
    for (;;) {
      if (this.client.status !== 'ready') throw new NotSent();
      const answer = (this.client as unknown as Defined)[`zenqueue_${name}Buffer`]([
        key,
        this.wakeChannel,
        this.clock?.() ?? '',
        ...args,
      ]);
      const counted = answer.then((reply) => {
        for (let i = 0; i < TOTALS.length; i++) this.totals[TOTALS[i]] += reply[i] as number;
        return Buffer.isBuffer(reply[TOTALS.length]) ? undefined : (reply[TOTALS.length] as R);
      });
      const result = await inTime(counted, (late) => late !== undefined && onLate?.(late)).catch((error) => {
        throw explain(error);
      });
      if (result !== undefined) return result;
    }
  }
}
