import type { ExportPart } from '../../../protocol/listing.js';
import { META_MARK } from '../../../protocol/stored-meta.js';
import {
  type DoneKeyFacts,
  MAX_TRANSFER_MESSAGES,
  MAX_TRANSFER_RUNS,
  type MessageFacts,
  TRANSFER_BYTES,
} from '../../../protocol/transfer.js';
import { isTime, SECOND } from '../../../protocol/wire.js';
import { pushParamsOf } from '../../push-params.js';
import type { QueueScope } from '../../queue-scope.js';
import {
  badExportCursor,
  type ExportedRun,
  type ExportPage,
  type Import,
  type Imported,
  MARK_MS,
  MAX_MARKS,
  MAX_NAMES,
  markHasChanged,
  type NamesPage,
  type Transfer,
  tooManyMarks,
  withoutDefaults,
} from '../../transfer.js';
import type { OnSend, Replication } from '../connection/replication.js';
import { SHARDS, shardOf } from '../keys.js';
import { batchOfBody, itemsOf, runEnds, runsOf } from '../scripts/bodies.js';
import { type Scripts, wholeMs } from '../scripts/scripts.js';
import { errorOf, REDIS_IS_FULL } from './pushes.js';

/** Times are in microseconds. `dueAt` of a ready run is when it became so. */
type StoredRun = [
  id: number,
  state: Buffer,
  body: Buffer,
  place: Buffer | null,
  isFront: number,
  timer: Buffer | null,
  priority: number,
  attempt: number,
  pushedAt: number,
  dueAt: number,
  ...rest: RareFields,
];
type RareFields = [
  enteredAt: number | null,
  expiresAt: number | null,
  failedAt: number | null,
  key: Buffer | null,
  formerKey: Buffer | null,
  keep: number | null,
  group: Buffer | null,
  turn: number | null,
  error: Buffer | null,
  stack: Buffer | null,
];
type StoredDoneKey = [key: Buffer, attempt: number, doneAt: number, endsAt: number];
type ExportReply = [found: unknown[], cursor?: [highestId: number, score: Buffer, member: Buffer, taken: number]];
type ImportReply = [outcome: Buffer, number?: number, marks?: Buffer[]];

const NAMES_CURSOR = /^(\d{1,3}),([1-4]),(\d{1,19})$/;
/** A score is there whenever a member of a set that has scores is. */
const CURSORS: Record<ExportPart, RegExp> = {
  taken: /^(\d{1,16}),(\d[\d.e+]{0,24}),(\w{1,60}),(\d{1,15})$/,
  ahead: /^(\d{1,16}),(\d[\d.e+]{0,24}),(\d{16}),(0)$/,
  delayed: /^(\d{1,16}),(\d[\d.e+]{0,24}),(\d{16}),(0)$/,
  line: /^(\d{1,16}),(),(\w{1,60}),(0)$/,
  behind: /^(\d{1,16}),(),(9\w{1,60}),(0)$/,
  done: /^(\d{1,16}),(\d{1,19}),(),(0)$/,
};
const PUSHES_TO = { front: pushParamsOf({ end: 'front' }), back: pushParamsOf({}) };
/** What `sortable` in `start.lua` counts back from. */
const FAR = 9e15;

function fieldsOf(cursor: RegExp, text: string): string[] {
  const fields = cursor.exec(text)?.slice(1);
  if (fields === undefined) throw badExportCursor();
  return fields;
}

function optionalMs(micros: number | null): number | undefined {
  return micros === null ? undefined : wholeMs(micros);
}

/** The number at the start of a `sortable` text. It is negative if the text was reversed. */
function orderOf(text: string): number {
  return Number(text.slice(1, 17)) - (text[0] === 'a' ? FAR : 0);
}

function runOf(stored: StoredRun): ExportedRun {
  const [id, stateName, body, placeName, isFront, timer, priority, attempt, pushedAt, dueAt, ...rest] = stored;
  const [enteredAt, expiresAt, failedAt, key, formerKey, keep, group, turn, error, stack] = rest;
  const state = stateName.toString() as 'ready' | 'delayed' | NonNullable<ExportedRun['taken']>;
  const place = placeName?.toString() ?? '';
  const tie = orderOf(timer?.toString() ?? '');
  const facts = withoutDefaults({
    dueAt: state === 'delayed' ? dueAt / 1000 : undefined,
    end: isFront === 1 ? 'front' : 'back',
    isReturning: tie < 0,
    leadsGroup: turn !== null,
    priority,
    key: key?.toString(),
    formerKey: formerKey?.toString(),
    keepMs: Math.ceil((keep ?? 0) / 1000),
    group: group?.toString(),
    turn: state === 'ready' && place.startsWith('9') ? (turn as number) : undefined,
    attempt,
    pushedAt: wholeMs(pushedAt),
    enteredAt: optionalMs(enteredAt),
    readyAt: state === 'ready' ? wholeMs(dueAt) : undefined,
    expiresAt: optionalMs(expiresAt),
    // Layout 1 kept no time with an error.
    failedAt: wholeMs(failedAt ?? enteredAt ?? pushedAt),
    error: error?.toString(),
    stack: stack?.toString(),
  });
  const messages = batchOfBody(body);
  itemsOf(messages, 'front');
  if (state === 'ready') return { id, facts, messages };
  // A place begins with the ten digits of a priority. The parts of a run that has been cut share a place or a timer.
  if (state !== 'delayed') return { id, facts, messages, taken: state, order: [orderOf(place.slice(10)), id] };
  return { id, facts, messages, order: [dueAt / 1000, Math.abs(tie), isFront === 1 && tie > 0 ? -id : id] };
}

function doneKeyOf([key, attempt, doneAt, endsAt]: StoredDoneKey): DoneKeyFacts {
  return { doneKey: key.toString(), attempt, doneAt: wholeMs(doneAt), endsAt: wholeMs(endsAt) };
}

function toMicros(ms: number): number {
  return Math.round(ms * 1000);
}

/** The facts as `import.lua` reads them: in microseconds, and with `front` since `end` is a word of Lua's. */
function termsOf(facts: MessageFacts, count: number): object {
  const terms: Record<string, unknown> = { count, front: facts.end === 'front' || undefined };
  for (const [name, value] of Object.entries(facts)) terms[name] = isTime(name) ? toMicros(value) : value;
  return terms;
}

/** `export` and `import` for Redis. Each page, and each import, is one script. */
export class RedisTransfer implements Transfer {
  constructor(
    private readonly scripts: Scripts,
    private readonly replication: Replication | undefined,
  ) {}

  async names(after: string | undefined, scope: QueueScope | undefined): Promise<NamesPage> {
    const [first, ...scan] = fieldsOf(NAMES_CURSOR, after ?? '0,1,0');
    const names = new Set<string>();
    let [shard, place] = [Number(first), scan];
    while (shard < SHARDS && names.size < MAX_NAMES) {
      const [found, ...next] = await this.scripts.run<[Buffer[], ...(number | Buffer)[]]>('names', shard, place);
      for (const name of found.map(String)) if (scope?.has(name) !== false) names.add(name);
      [shard, place] = next.length === 0 ? [shard + 1, ['1', '0']] : [shard, next.map(String)];
    }
    return { names: [...names], next: shard < SHARDS ? `${shard},${place}` : undefined };
  }

  async export(queue: string, part: ExportPart, after: string | undefined): Promise<ExportPage> {
    const place = after === undefined ? ['', '', '', '0'] : fieldsOf(CURSORS[part], after);
    if (!Number.isFinite(Number(place[1]))) throw badExportCursor();
    const args = [queue, part, ...place, MAX_TRANSFER_RUNS, MAX_TRANSFER_MESSAGES, TRANSFER_BYTES];
    const [found, cursor] = await this.scripts.run<ExportReply>('export', shardOf(queue), args);
    const next = cursor?.join();
    if (part === 'done') return { runs: [], doneKeys: (found as StoredDoneKey[]).map(doneKeyOf), next };
    return { runs: (found as StoredRun[]).map(runOf), doneKeys: [], next };
  }

  async import(queue: string, { runs, doneKeys, mark }: Import): Promise<Imported> {
    const terms: object[] = [];
    const bodies: (string | Buffer)[] = [];
    let needsLatestLayout = doneKeys.length > 0;
    for (const { facts, messages } of runs) {
      const params = PUSHES_TO[facts.end ?? 'back'];
      const ends = runEnds(messages, params);
      needsLatestLayout ||= Boolean(facts.keepMs) || messages.bytes[messages.offsets[0]] === META_MARK;
      bodies.push(...runsOf(messages, params, ends).bodies);
      terms.push(...ends.map((end, at) => termsOf(facts, end - (ends[at - 1] ?? 0))));
    }
    const change = mark && [mark.name, mark.from ?? false, mark.to ?? false, MARK_MS / SECOND, MAX_MARKS];
    const done = doneKeys.map(({ doneKey, attempt, doneAt, endsAt }) => [
      doneKey,
      attempt,
      ...[doneAt, endsAt].map(toMicros),
    ]);
    const args = [JSON.stringify([queue, change ?? false, needsLatestLayout, terms, done]), ...bodies];
    const shard = shardOf(queue);
    const store = (onSend?: OnSend): Promise<ImportReply> =>
      this.scripts.run('import', shard, args, { onSend, needsLatestLayout });
    return this.#importedOf(await (this.replication?.confirmed(shard, 'push', store) ?? store()));
  }

  #importedOf([outcome, number = 0, fields = []]: ImportReply): Imported {
    const why = outcome.toString();
    if (why === 'full' && number === REDIS_IS_FULL) this.scripts.onFull();
    if (why !== 'ok') throw why === 'full' ? errorOf([number]) : why === 'mark' ? markHasChanged() : tooManyMarks();
    const marks = new Map<string, string>();
    for (let at = 0; at < fields.length; at += 2) marks.set(fields[at].toString(), fields[at + 1].toString());
    return { duplicates: number, marks };
  }
}
