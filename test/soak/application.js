// A second load beside the plain one, which uses groups, replacement, limits, pauses, removal and schedules together.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';

const CONCURRENCY = 6;
const MAX_BACKLOG = 500;
const HOUR_MS = 3_600_000;
/** Ticks that are missed during a fault become one. No fault lasts for 30 seconds, so `seldom` must miss none. */
const SCHEDULES = {
  often: { options: { everyMs: 100 }, periodMs: 100 },
  cron: { options: { cron: '* * * * * *', timeZone: 'Europe/Paris' }, periodMs: 1000 },
  seldom: { options: { everyMs: 30_000 }, periodMs: 30_000, missesNone: true },
};

/** A call that fails may or may not have taken effect. */
const succeeds = (call) =>
  call.then(
    (result) => result !== false,
    () => false,
  );

async function listAll(queue, state) {
  const all = [];
  for (let page; page === undefined || page.next !== undefined; all.push(...page.messages))
    page = await queue.list({ state, limit: 1000, after: page?.next });
  return all;
}

/** How many ticks a queue's schedule has pushed, and when the next is due, as of one moment. */
function ticksOf(queue) {
  const nextAt = async () => (await queue.schedules())[0].nextAt;
  return until(async () => {
    const [before, stats, after] = [await nextAt(), await queue.stats(queue.name), await nextAt()];
    return before === after && { count: stats[queue.name]?.ready ?? 0, nextAt: after };
  });
}

export class Application {
  /** A cron follows the wall clock, so it may tick at each jump and at each return. */
  clockJumps = 0;
  #serial = 0;
  /** When each job first began, on the clock that all processes share. */
  #startedAt = new Map();
  /** The serials of confirmed pushes: by group, and by key from the latest confirmed one on. */
  #groups = new Map();
  #keys = new Map();
  #removed = new Set();
  #retried = new Set();
  #firstTicks = {};
  #problems = new Set();

  constructor(name, random) {
    this.name = name;
    this.random = random;
  }

  noteStart(serial, at) {
    if (!(this.#startedAt.get(serial) < at)) this.#startedAt.set(serial, at);
  }

  async setUp(client) {
    await client.queue(this.name).configure({ concurrency: CONCURRENCY, rate: { count: 500, perMs: 1000 } });
    for (const [name, { options }] of Object.entries(SCHEDULES)) {
      const queue = client.queue(`${this.name}-${name}`);
      await queue.schedule(name, 'tick', options);
      this.#firstTicks[name] = await ticksOf(queue);
    }
  }

  async run(client, isRunning) {
    const queue = client.queue(this.name);
    const repeat = async (pauseMs, step) => {
      for (; isRunning(); await sleep(pauseMs)) await step();
    };
    let backlog = 0;
    await Promise.all([
      repeat(10, () => backlog > MAX_BACKLOG || this.#pushInGroups(queue)),
      repeat(20, () => this.#replace(queue)),
      repeat(100, () => this.#removeOrRetry(queue)),
      repeat(500, () => succeeds(queue.configure({ paused: this.random.chance(0.2) }))),
      repeat(50, async () => {
        backlog = (await queue.stats(this.name).catch(() => ({})))[this.name]?.ready ?? backlog;
        await succeeds(this.#checkLeases(queue));
      }),
    ]);
  }

  /** For when the faults are over. It waits for the workers to finish. */
  async account(client) {
    const queue = client.queue(this.name);
    await queue.configure({ paused: null });
    const isIdle = async () => {
      const { ready, leased } = (await queue.stats(this.name))[this.name];
      const [next] = (await queue.list({ state: 'delayed', limit: 1 })).messages;
      return ready + leased === 0 && !(next?.dueAt < Date.now() + HOUR_MS / 2);
    };
    await until(isIdle, { everyMs: 100, timeoutMs: 60_000 });
    const serialsIn = async (state) => new Set((await listAll(queue, state)).map(({ value }) => value.serial));
    const [dead, delayed] = [await serialsIn('dead'), await serialsIn('delayed')];
    const isLost = (serial) => !this.#startedAt.has(serial) && !dead.has(serial);
    const grouped = [...this.#groups.values()].flat();
    this.#check('lost a grouped job', grouped.some(isLost));
    this.#check('lost a retried job', [...this.#retried].some(isLost));
    this.#check(
      'lost the latest push of a key',
      [...this.#keys.values()].some((serials) => serials.every(isLost)),
    );
    this.#check(
      'kept a removed job',
      [...this.#removed].some((serial) => delayed.has(serial) || !isLost(serial)),
    );
    for (const serials of this.#groups.values()) {
      const times = serials.flatMap((serial) => (dead.has(serial) ? [] : (this.#startedAt.get(serial) ?? [])));
      this.#check(
        'broke the order of a group',
        times.some((at, i) => at < times[i - 1]),
      );
    }
    const ticks = {};
    for (const name of Object.keys(SCHEDULES)) ticks[name] = await this.#countTicks(client, name);
    return { grouped: grouped.length, removed: this.#removed.size, ticks, problems: [...this.#problems] };
  }

  #check(problem, hasOccurred) {
    if (hasOccurred) this.#problems.add(problem);
  }

  async #pushInGroups(queue) {
    const jobs = range(4).map(() => ({ serial: this.#serial++ }));
    const group = jobs.map(() => `customer ${this.random.below(20)}`);
    if (!(await succeeds(queue.pushMany(jobs, { group })))) return;
    for (const [i, name] of group.entries()) {
      if (!this.#groups.has(name)) this.#groups.set(name, []);
      this.#groups.get(name).push(jobs[i].serial);
    }
  }

  async #replace(queue) {
    const [serial, key] = [this.#serial++, `reminder ${this.random.below(10)}`];
    this.#keys.get(key)?.push(serial);
    const options = { key, replace: true, delayMs: this.random.pick([0, 0, 200]) };
    if (await succeeds(queue.push({ serial }, options))) this.#keys.set(key, [serial]);
    const { messages } = await queue.list({ key }).catch(() => ({ messages: [] }));
    const states = `${messages.map(({ state }) => state).filter((state) => state !== 'dead')}`;
    this.#check('gave a key two messages', states.includes(',') && states !== 'leased,delayed');
  }

  async #removeOrRetry(queue) {
    const serial = this.#serial++;
    const key = `later ${serial}`;
    if (!(await succeeds(queue.push({ serial }, { key, delayMs: HOUR_MS })))) return;
    if (serial % 2 === 0 && (await succeeds(queue.remove({ key })))) this.#removed.add(serial);
    if (serial % 2 === 1 && (await succeeds(queue.retry({ key })))) this.#retried.add(serial);
  }

  async #checkLeases(queue) {
    const { messages } = await queue.list({ state: 'leased' });
    const groups = messages.flatMap(({ group }) => group ?? []);
    this.#check('passed its concurrency', messages.length > CONCURRENCY);
    this.#check('gave a group two leases', new Set(groups).size < groups.length);
  }

  async #countTicks(client, name) {
    const { options, periodMs, missesNone } = SCHEDULES[name];
    const queue = client.queue(`${this.name}-${name}`);
    const now = Date.now();
    this.#check('stopped a schedule', !(await succeeds(until(async () => (await ticksOf(queue)).nextAt > now))));
    const [first, last] = [this.#firstTicks[name], await ticksOf(queue)];
    const [pushed, due] = [last.count - first.count, Math.round((last.nextAt - first.nextAt) / periodMs)];
    this.#check('doubled a tick', pushed > due + (options.cron ? 2 * this.clockJumps : 0));
    this.#check('missed a tick', missesNone && pushed < due);
    return `${pushed} of ${due}`;
  }
}
