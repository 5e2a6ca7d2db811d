import { isDateFake } from '../../../base/clock.js';
import { messageOf } from '../../../base/errors.js';
import { Heap } from '../../../base/heap.js';
import { pick } from '../../../base/pick.js';
import type { WallOffset } from '../../../base/wall-offset.js';
import { TICK_OPTION_NAMES } from '../../../protocol/push-options.js';
import { LAST_TICK_NAMES } from '../../../protocol/schedules.js';
import { emptyReports, pushParamsOf } from '../../push-params.js';
import {
  type DueSchedules,
  MAX_DUE_SCHEDULES,
  MAX_SCHEDULE_BYTES,
  MAX_SCHEDULES,
  REFUSED_TICK_PAUSE_MS,
  type Schedule,
  tooManySchedules,
} from '../../schedules.js';
import type { Backing } from '../backing.js';
import type { MessageIndex } from '../index/message-index.js';
import type { Pushes } from './pushes.js';

/** What a schedule takes on the heap besides its texts, roughly. */
const SCHEDULE_BYTES = 1024;
const PAGE_SIZE = 50;

interface Entry {
  readonly id: number;
  readonly schedule: Schedule;
  /** Its `nextAt`, or later after a refusal. */
  readonly dueAt: number;
  heapIndex: number;
}

function hasSameTiming(a: Schedule, b: Schedule): boolean {
  return a.cron === b.cron && a.timeZone === b.timeZone && a.everyMs === b.everyMs;
}

function hasSameMessage(a: Schedule, b: Schedule): boolean {
  return a.value === b.value && TICK_OPTION_NAMES.every((name) => a[name] === b[name]);
}

function isFailing({ lastOutcome = 'pushed' }: Schedule): boolean {
  return lastOutcome !== 'pushed';
}

function costOf(schedule: Schedule): number {
  const texts = Object.values(schedule).filter((field) => typeof field === 'string');
  return texts.reduce((sum, text) => sum + text.length * 2, SCHEDULE_BYTES);
}

/** The schedules of all queues, by name and by next time. */
export class Schedules {
  readonly queues = new Map<string, { entries: Map<string, Entry>; bytes: number; failing: number }>();
  readonly #soonest = new Heap<Entry>((a, b) => a.dueAt < b.dueAt);
  #size = 0;
  /** As it was at the last look. Undefined while a test sets the date, by which it means that time has passed. */
  #wallOffset: number | undefined;

  constructor(
    private readonly index: MessageIndex,
    private readonly pushes: Pushes,
    private readonly backing: Backing,
    private readonly wall: WallOffset,
  ) {}

  set(wanted: Schedule, latestAt: number): void {
    this.#followClock();
    const old = this.#find(wanted.queue, wanted.name);
    const keepsTiming = old !== undefined && hasSameTiming(old.schedule, wanted);
    const keepsTime = keepsTiming && old.schedule.nextAt <= latestAt;
    if (keepsTime && hasSameMessage(old.schedule, wanted)) return;
    const bytes = Buffer.byteLength(wanted.value);
    const others = (this.queues.get(wanted.queue)?.bytes ?? 0) - Buffer.byteLength(old?.schedule.value ?? '');
    if ((old === undefined && this.#size >= MAX_SCHEDULES) || others + bytes > MAX_SCHEDULE_BYTES)
      throw tooManySchedules();
    this.index.budget.admit(0, costOf(wanted));
    this.backing.admit(bytes + SCHEDULE_BYTES, 1, 1);
    const { nextAt } = keepsTime ? old.schedule : wanted;
    const lastTick = keepsTiming && pick(old.schedule, LAST_TICK_NAMES);
    this.#save(old?.id ?? this.index.nextId++, { ...wanted, ...lastTick, nextAt });
  }

  of(queue: string): Schedule[] {
    this.#followClock();
    const named = [...(this.queues.get(queue)?.entries ?? [])].map(([name, { schedule }]) => ({
      name: Buffer.from(name).toString('latin1'),
      schedule,
    }));
    return named.sort((a, b) => (a.name < b.name ? -1 : 1)).map(({ schedule }) => schedule);
  }

  remove(queue: string, name: string): boolean {
    const entry = this.#find(queue, name);
    if (entry === undefined) return false;
    this.#forget(entry);
    this.backing.definitions?.remove(entry.id);
    return true;
  }

  *all(): Generator<Schedule[]> {
    this.#followClock();
    const all = this.#entries();
    for (const { id, schedule, dueAt } of all) if (dueAt !== schedule.nextAt) this.add(id, schedule);
    for (let at = 0; at < all.length; at += PAGE_SIZE)
      yield all.slice(at, at + PAGE_SIZE).map(({ schedule }) => schedule);
  }

  due(): DueSchedules {
    this.#followClock();
    const now = Date.now();
    const due: Schedule[] = [];
    for (const { schedule, dueAt } of this.#soonest.inOrder()) {
      if (dueAt > now || due.length === MAX_DUE_SCHEDULES) return { now, due, askAgainAt: dueAt };
      due.push(schedule);
    }
    return { now, due, askAgainAt: Infinity };
  }

  reschedule(stored: Schedule, nextAt: number): void {
    const entry = this.#findUnchanged(stored);
    if (entry !== undefined) this.#save(entry.id, { ...entry.schedule, nextAt });
  }

  tick(due: Schedule, nextAt: number): boolean {
    const entry = this.#findUnchanged(due);
    if (entry === undefined) return false;
    const { id, schedule } = entry;
    const bytes = Buffer.from(`${schedule.value},`);
    const [reports, lastAt] = [emptyReports(1), Date.now()];
    try {
      this.pushes.push(due.queue, { bytes, offsets: [0, bytes.length], count: 1 }, pushParamsOf(schedule), reports);
    } catch (error) {
      const refused: Schedule = { ...schedule, lastAt, lastOutcome: 'refused', lastError: messageOf(error) };
      this.add(id, refused, lastAt + REFUSED_TICK_PAUSE_MS);
      // Later tries change only memory, or they would fill the log.
      if (schedule.lastOutcome !== 'refused') this.backing.definitions?.save(id, refused);
      throw error;
    }
    const lastOutcome = reports.duplicates[0] ? 'skipped' : 'pushed';
    this.#save(id, { ...schedule, nextAt, lastAt, lastOutcome, lastError: undefined });
    return true;
  }

  /** Takes the place of one of the same name. It stores nothing. */
  add(id: number, schedule: Schedule, dueAt = schedule.nextAt): void {
    const old = this.#find(schedule.queue, schedule.name);
    if (old !== undefined) this.#forget(old);
    const entry = { id, schedule, dueAt, heapIndex: -1 };
    const own = this.queues.get(schedule.queue) ?? { entries: new Map(), bytes: 0, failing: 0 };
    this.queues.set(schedule.queue, own);
    own.entries.set(schedule.name, entry);
    own.bytes += Buffer.byteLength(schedule.value);
    if (isFailing(schedule)) own.failing++;
    this.#soonest.add(entry);
    this.#size++;
    this.index.budget.countObjects(costOf(schedule));
  }

  /** An interval keeps its pace, as a delay does: its next time moves with the wall clock. That is stored, for the next start. */
  #followClock(): void {
    const [before, offset] = [this.#wallOffset, isDateFake() ? undefined : this.wall.value];
    this.#wallOffset = offset;
    if (before === undefined || offset === undefined || offset === before) return;
    for (const { id, schedule } of this.#entries())
      if (schedule.everyMs !== undefined)
        this.#save(id, { ...schedule, nextAt: Math.round(schedule.nextAt + offset - before) });
  }

  #entries(): Entry[] {
    return [...this.queues.values()].flatMap(({ entries }) => [...entries.values()]);
  }

  #findUnchanged(known: Schedule): Entry | undefined {
    const entry = this.#find(known.queue, known.name);
    return entry?.schedule.nextAt === known.nextAt && hasSameTiming(entry.schedule, known) ? entry : undefined;
  }

  #save(id: number, schedule: Schedule): void {
    this.add(id, schedule);
    this.backing.definitions?.save(id, schedule);
  }

  #find(queue: string, name: string): Entry | undefined {
    return this.queues.get(queue)?.entries.get(name);
  }

  #forget(entry: Entry): void {
    const { queue, name, value } = entry.schedule;
    const own = this.queues.get(queue);
    if (own === undefined) return;
    own.entries.delete(name);
    own.bytes -= Buffer.byteLength(value);
    if (isFailing(entry.schedule)) own.failing--;
    if (own.entries.size === 0) this.queues.delete(queue);
    this.#soonest.remove(entry);
    this.#size--;
    this.index.budget.countObjects(-costOf(entry.schedule));
  }
}
