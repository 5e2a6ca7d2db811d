// A script costs Redis and this server far more than a step of one does. So the pushes, acks, reserves and pulls of
// all connections share scripts. `batch.lua` runs them in order, and each has a result of its own.

import type { Redis } from 'ioredis';
import { type Argument, isAgain, type RunOptions, type ScriptCall } from './call.js';

/** As `steps.lua` numbers them. */
const KINDS = { push: 1, ack: 2, reserve: 3, pull: 4 };
/** With this much in it, a script's fixed cost no longer matters. A run, a receipt, a reserve and a pull are one item each. */
const FULL_ITEMS = 128;
const FULL_BYTES = 64 * 1024;
/** A batch is given up as a whole, so one that has waited this long takes no more steps. */
const MAX_OPEN_MS = 100;

/** `false` is none. */
export type Field = string | number | boolean;

export interface PushStep {
  readonly kind: 'push';
  readonly queue: string;
  readonly count: number;
  readonly isFront: boolean;
  readonly replaces: boolean;
  /** Each message is stored or refused by itself. */
  readonly isSeparate: boolean;
  readonly terms: Field[];
  readonly bodies: (string | Buffer)[];
  /** Some message has meta or a keep. */
  readonly needsLatestLayout: boolean;
  readonly reports: boolean;
}

export interface TakeStep {
  readonly kind: 'reserve' | 'pull';
  readonly queue: string;
  readonly follows: boolean;
  /** An earlier script has left it out. */
  readonly isRepeat: boolean;
  readonly fields: Field[];
}

interface AckStep {
  readonly kind: 'ack';
  readonly ids: string[];
  readonly nonces: string[];
  /** Those of a `QueueScope`. */
  readonly patterns: readonly string[] | false;
}

export type Step = PushStep | TakeStep | AckStep;

/** Empty if all was stored. Otherwise the queue's `maxLength`, or 0 if Redis is full, then pairs of a run's number and how many it lost. */
export type Refused = number[];
/** If the step `reports`, it has the first id of each run. A duplicate has that of the message with its key, negated. */
export type PushResult = [refused: Refused, ids?: number[]];

interface Entry {
  readonly step: Step;
  readonly options: RunOptions<never>;
  /** Which of the script's steps it is part of, and how many runs come before its own there. */
  place: number;
  runsBefore: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

type Fields = (Field | readonly Field[])[];
const [PUSH_COUNT, PUSH_TERMS, PUSH_NEEDS_LATEST] = [2, 6, 7];

function canMerge(last: Step | undefined, next: PushStep): boolean {
  return (
    last?.kind === 'push' &&
    last.isSeparate &&
    next.isSeparate &&
    last.queue === next.queue &&
    last.isFront === next.isFront &&
    last.replaces === next.replaces &&
    last.reports === next.reports
  );
}

function fieldsOf(step: Step): Fields {
  if (step.kind === 'ack') return [KINDS.ack, step.ids, step.nonces, step.patterns];
  if (step.kind !== 'push') return [KINDS[step.kind], step.queue, ...step.fields];
  const { queue, count, isFront, replaces, isSeparate, terms, needsLatestLayout, reports } = step;
  return [KINDS.push, queue, count, isFront, replaces, isSeparate, terms.slice(), needsLatestLayout, reports];
}

function refusedAmong(refused: Refused, firstRun: number, runs: number): Refused {
  if (refused.length <= 1) return refused;
  const own: number[] = [];
  for (let at = 1; at < refused.length; at += 2) {
    const run = refused[at] - firstRun;
    if (run >= 0 && run < runs) own.push(run, refused[at + 1]);
  }
  return own.length === 0 ? own : [refused[0], ...own];
}

/** An entry's part of the results. Of a merged push, it hears only about its own runs. */
function resultFor({ step, place, runsBefore }: Entry, results: unknown[]): unknown {
  if (step.kind !== 'push') return results[place];
  const runs = step.bodies.length;
  if (!step.reports) return [refusedAmong(results[place] as Refused, runsBefore, runs)];
  const [refused, ids] = results[place] as Required<PushResult>;
  return [refusedAmong(refused, runsBefore, runs), ids.slice(runsBefore, runsBefore + runs)];
}

/** The steps of one script. */
export class Batch implements ScriptCall {
  readonly since = performance.now();
  hasPushes = false;
  #entries: Entry[] = [];
  readonly #takenQueues: string[] = [];
  #items = 0;
  #bytes = 0;

  /** `time` is for the later scripts of a request, which take that of its first. */
  constructor(readonly time: string | undefined) {}

  get isFull(): boolean {
    return this.#items >= FULL_ITEMS || this.#bytes >= FULL_BYTES || this.time !== undefined;
  }

  /** Visits the queues that it pushes to and does not take from. */
  eachUntakenQueue(visit: (queue: string) => void): void {
    if (!this.hasPushes) return;
    const seen = this.#takenQueues;
    for (const { step } of this.#entries) {
      if (step.kind !== 'push' || seen.includes(step.queue)) continue;
      seen.push(step.queue);
      visit(step.queue);
    }
  }

  hasRoomFor(step: Step): boolean {
    // No push may come between a reserve or pull and one that follows it, or the second could be served first.
    if ('follows' in step && step.follows) return true;
    // As the first of its batch, it cannot be left out again for what others take.
    if ('isRepeat' in step && step.isRepeat) return false;
    return !this.isFull && performance.now() - this.since < MAX_OPEN_MS;
  }

  add(step: Step, options: RunOptions<never>): Promise<unknown> {
    if (step.kind === 'push') {
      this.hasPushes = true;
      this.#items += step.bodies.length;
      for (const body of step.bodies) this.#bytes += body.length;
    } else if (step.kind === 'ack') this.#items += step.ids.length;
    else {
      this.#items++;
      if (!step.follows) this.#takenQueues.push(step.queue);
    }
    return new Promise((resolve, reject) =>
      this.#entries.push({ step, options, place: 0, runsBefore: 0, resolve, reject }),
    );
  }

  /** The arguments of `batch.lua`. Pushes that are alike and next to each other become one step, which needs fewer commands. */
  argumentsFor(node: Redis): Argument[] {
    const steps: Fields[] = [];
    const args: Argument[] = [''];
    let firstBody = 0;
    let last: Step | undefined;
    for (const entry of this.#entries) {
      const { step } = entry;
      if (step.kind === 'push' && canMerge(last, step)) {
        const merged = steps[steps.length - 1];
        (merged[PUSH_COUNT] as number) += step.count;
        merged[PUSH_NEEDS_LATEST] ||= step.needsLatestLayout;
        for (const term of step.terms) (merged[PUSH_TERMS] as Field[]).push(term);
      } else {
        steps.push(fieldsOf(step));
        firstBody = args.length;
      }
      last = step;
      entry.place = steps.length - 1;
      entry.runsBefore = args.length - firstBody;
      if (step.kind === 'push') for (const body of step.bodies) args.push(body);
      entry.options.onSend?.(node);
    }
    args[0] = JSON.stringify(steps);
    return args;
  }

  resolve(results: unknown[], now: number): void {
    for (const entry of this.#entries) {
      const result = resultFor(entry, results);
      if (entry.options.moment !== undefined && !isAgain(result)) entry.options.moment.micros = `${now}`;
      entry.resolve(result);
    }
  }

  resolveLate(results: unknown[]): void {
    for (const { options, place } of this.#entries)
      if (!isAgain(results[place])) options.onLate?.(results[place] as never);
  }

  reject(error: unknown): void {
    for (const entry of this.#entries) entry.reject(error);
  }

  /** Its pushes would land out of order, so they fail. */
  onOvertaken(error: unknown): void {
    for (const entry of this.#entries) if (entry.step.kind === 'push') entry.reject(error);
    this.#entries = this.#entries.filter(({ step }) => step.kind !== 'push');
  }
}
