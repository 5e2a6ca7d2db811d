// The action `overview`: a short row for each queue, with its dead letters.
import { nextTurn } from '../base/event-loop.js';
import { heapLimit } from '../base/heap-limit.js';
import { ignore } from '../base/maybe-promise.js';
import type { Broker } from '../broker/broker.js';
import { deadQueueOf, isDeadQueue } from '../protocol/names.js';
import { MAX_OVERVIEW_ROWS, OVERVIEW_COLUMNS, ownerOf } from '../protocol/overview.js';
import type { Part } from '../protocol/parts.js';
import { type Reply, successOfParts } from '../protocol/reply.js';
import { SECOND } from '../protocol/wire.js';
import { depthOf } from '../store/census.js';
import type { QueueScope } from '../store/queue-scope.js';
import type { QueueFigures } from '../store/store.js';

/** Rows take several times their size on the heap. */
const MAX_BYTES = Math.min(Math.floor(heapLimit() / 64), 32 * 1024 * 1024);
const ROWS_PER_TURN = 5000;

type Row = Record<(typeof OVERVIEW_COLUMNS)[number], number>;

function rowOf(figures: QueueFigures, dead: number): Row {
  const { ready, delayed, leased, waiting, bytes, totals, settings, schedules, failingSchedules } = figures;
  return {
    ready,
    delayed,
    leased,
    dead,
    waiting,
    bytes,
    oldestAge: Math.floor(figures.oldestAgeMs / SECOND),
    pushed: totals.pushed,
    finished: totals.pulled + totals.acked,
    failed: totals.retried + totals.dead,
    paused: settings?.paused ? -1 : (settings?.pausedUntil ?? 0) / SECOND,
    schedules,
    failingSchedules,
  };
}

function isIdle(row: Row): boolean {
  return depthOf(row) + row.dead + row.waiting + row.schedules === 0 && row.paused === 0;
}

/** As many rows as one reply can have, as JSON by name. */
class Rows {
  readonly texts = new Map<string, string>();
  isCut = false;
  #bytes = 0;

  add(name: string, text: string): void {
    const bytes = this.#bytes + Buffer.byteLength(text) + 1;
    if (bytes > MAX_BYTES || this.texts.size === MAX_OVERVIEW_ROWS) this.isCut = true;
    else {
      this.texts.set(name, text);
      this.#bytes = bytes;
    }
  }
}

async function readRows(broker: Broker, scope: QueueScope | undefined): Promise<Rows> {
  const [rows, idle] = [new Rows(), new Rows()];
  await broker.survey((names, figuresOf) => {
    for (const queue of names) {
      if (scope?.has(queue) === false) continue;
      // A token can have a dead queue without its owner, of which it must learn nothing.
      const name = scope?.has(ownerOf(queue)) === false ? queue : ownerOf(queue);
      if (rows.texts.has(name) || idle.texts.has(name)) continue;
      const row = rowOf(figuresOf(name), isDeadQueue(name) ? 0 : depthOf(figuresOf(deadQueueOf(name))));
      (isIdle(row) ? idle : rows).add(name, JSON.stringify([name, ...OVERVIEW_COLUMNS.map((column) => row[column])]));
    }
  });
  let count = 0;
  for (const [name, text] of idle.texts) {
    if (rows.isCut) break;
    rows.add(name, text);
    if (++count % ROWS_PER_TURN === 0) await nextTurn();
  }
  rows.isCut ||= idle.isCut;
  return rows;
}

async function replyOfRows({ texts, isCut }: Rows): Promise<Reply> {
  const all = [...texts.values()];
  const parts: Part[] = [];
  for (let at = 0; at < all.length; at += ROWS_PER_TURN) {
    await nextTurn();
    parts.push(Buffer.from(`${at === 0 ? '' : ','}${all.slice(at, at + ROWS_PER_TURN).join()}`));
  }
  return successOfParts(['{"queues":[', ...parts, `],"is_cut":${isCut}}`]);
}

interface Turns {
  last: Promise<void>;
  readonly notBegun: Map<QueueScope | undefined, Promise<Reply>>;
}

const TURNS = new WeakMap<Broker, Turns>();

/** One is worked out at a time. Requests of a scope share the next, so none gets figures from before it was made. */
export function overview(broker: Broker, scope: QueueScope | undefined): Promise<Reply> {
  const turns: Turns = TURNS.get(broker) ?? { last: Promise.resolve(), notBegun: new Map() };
  TURNS.set(broker, turns);
  let reply = turns.notBegun.get(scope);
  if (reply === undefined) {
    reply = turns.last.then(() => {
      turns.notBegun.delete(scope);
      return readRows(broker, scope).then(replyOfRows);
    });
    turns.notBegun.set(scope, reply);
    turns.last = reply.then(ignore, ignore);
  }
  return reply;
}
