// A third load: events that are sent again and again with a kept key, to workers that share a pool and are throttled.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/processes.js';

const KEEP_MS = 86_400_000;

/** Of the keys that are only there to end. */
const BRIEF_KEEP_MS = 2000;
const MAX_BACKLOG = 300;

export class Webhooks {
  /** By event: the id that its first confirmed push reported. */
  #ids = new Map();
  #events = 0;
  #duplicates = 0;
  #problems = new Set();
  /** By event: the ids of the messages that have run for it. */
  #runs = new Map();

  constructor(name, random) {
    this.name = name;
    this.random = random;
  }

  noteRun(event, id, meta, isPoolOverrun) {
    if (isPoolOverrun) this.#problems.add('ran more than its pool allows');
    this.#runs.set(event, (this.#runs.get(event) ?? new Set()).add(id));
    if (meta !== `${event}`) this.#problems.add('gave a job the wrong meta');
  }

  async run(client, isRunning) {
    const queue = client.queue(this.name);
    for (let backlog = 0; isRunning(); await sleep(10)) {
      const fresh = backlog < MAX_BACKLOG ? [this.#events++] : [];
      const again = [this.random.below(this.#events), Math.max(this.#events - 1 - this.random.below(20), 0)];
      await Promise.all([...fresh, ...again].map((event) => this.#send(queue, event)));
      backlog = (await queue.stats(this.name).catch(() => ({})))[this.name]?.ready ?? backlog;
    }
  }

  /** For when the faults are over. It waits for the workers to finish, which they do only if every pause ends. */
  async account(client) {
    const queue = client.queue(this.name);
    const isIdle = async () => (await queue.stats(this.name))[this.name].bytes === 0;
    await until(isIdle, { everyMs: 100, timeoutMs: 60_000 });
    for (const [event, id] of this.#ids) {
      if (isBrief(event)) continue;
      const status = await queue.status({ key: `${event}` });
      if (status?.state !== 'done' || status.id !== id) this.#problems.add('lost a done key');
      if (this.#runs.get(event)?.size !== 1) this.#problems.add('ran a kept key twice, or never');
    }
    return { keptKeys: this.#ids.size, duplicates: this.#duplicates, problems: [...this.#problems] };
  }

  async #send(queue, event) {
    const options = { key: `${event}`, keepMs: isBrief(event) ? BRIEF_KEEP_MS : KEEP_MS, meta: { event: `${event}` } };
    const report = await queue.push(event, { ...options, report: true }).catch(() => undefined);
    if (report === undefined) return;
    if (report.isDuplicate) this.#duplicates++;
    if (!this.#ids.has(event)) this.#ids.set(event, report.id);
  }
}

const isBrief = (event) => event % 4 === 0;
