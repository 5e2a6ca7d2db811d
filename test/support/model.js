const EXPIRY = { outcome: 'retry', delayMs: 0, error: 'the lease expired' };
const isDead = (queue) => queue.endsWith('.dead');

const stateOf = ({ queue, state }, from) => (queue !== from ? 'dead' : state === 'behind' ? 'ready' : state);

/**
 * The queue rules at their plainest: one array of messages, searched and sorted for every question. A message is
 * ready, behind (its group's first), delayed or leased. A successor is delayed until its key's lease has ended.
 */
export class Model {
  now = 0;
  messages = [];
  #settings = new Map();
  /** By queue: its deliveries, in buckets of a hundredth of `perMs`. */
  #deliveries = new Map();
  /** By queue and key: the message that is done with it. */
  #done = new Map();
  #positions = 0;
  #timers = 0;

  #of(queue, state) {
    return this.messages.filter((message) => message.queue === queue && (!state || message.state === state));
  }

  line(queue, end = 'front') {
    const sign = end === 'front' ? 1 : -1;
    return this.#of(queue, 'ready').sort((a, b) => b.priority - a.priority || sign * (a.position - b.position));
  }

  #enqueue(message, end) {
    Object.assign(message, {
      state: 'ready',
      position: ++this.#positions * (end === 'front' ? -1 : 1),
      order: ++this.#timers,
    });
  }

  /** A message joins its group when it first becomes ready. In a dead queue, a group is only a label. */
  #becomeReady(message, end) {
    const { queue, group } = message;
    const joins = group !== undefined && !isDead(queue) && !message.isFirst;
    this.#enqueue(message, joins && this.#firstOf(message) ? 'back' : end);
    if (joins && this.#firstOf(message)) message.state = 'behind';
    else if (joins) message.isFirst = true;
  }

  #firstOf({ queue, group }) {
    return this.#of(queue).find((other) => other.group === group && other.isFirst);
  }

  behind(queue) {
    return this.#of(queue, 'behind').sort((a, b) => a.position - b.position);
  }

  #wait(message, state, ms, isReturning) {
    Object.assign(message, { state, dueAt: this.now + ms, order: ++this.#timers * (isReturning ? -1 : 1) });
  }

  #holderOf(queue, key, isSuccessor = false) {
    return this.#of(queue).find((other) => other.key === key && key !== undefined && other.isSuccessor === isSuccessor);
  }

  /** Takes a message out of its queue. The next of its group moves up, to the far end, and then its successor does. */
  #leave(message, takenFrom = message.attempts > 0 ? message.end : 'front') {
    const { queue, key, group, isFirst, isSuccessor } = message;
    this.messages = this.messages.filter((other) => other !== message);
    message.isFirst = false;
    const next = isFirst && this.behind(queue).find((other) => other.group === group);
    if (next) this.#enqueue(Object.assign(next, { isFirst: true }), takenFrom === 'front' ? 'back' : 'front');
    const successor = !isSuccessor && this.#holderOf(queue, key, true);
    if (!successor) return;
    Object.assign(successor, { isSuccessor: false, order: ++this.#timers });
    if (successor.dueAt <= this.now) this.#becomeReady(successor, successor.end);
  }

  #doneWith(queue, key) {
    const done = this.#done.get(`${queue}\n${key}`);
    return key && done?.endsAt > this.now ? done : undefined;
  }

  /** For an ack or a pull. */
  #finish(message, takenFrom) {
    const { queue, key, keepMs, value } = message;
    const attempts = message.attempts + (takenFrom ? 1 : 0);
    if (key !== undefined && keepMs > 0 && !this.#holderOf(queue, key, true))
      this.#done.set(`${queue}\n${key}`, {
        queue,
        state: 'done',
        value,
        attempts,
        error: null,
        endsAt: this.now + keepMs,
      });
    this.#leave(message, takenFrom);
  }

  #move(message, queue, more) {
    this.#leave(message);
    this.messages.push(Object.assign(message, { queue, enteredAt: this.now, isSuccessor: false }, more));
    this.#becomeReady(message, 'back');
  }

  #isSpent({ attempts, maxAttempts, queue }) {
    return attempts >= maxAttempts && !isDead(queue);
  }

  #dropsAt({ queue, state, attempts, expiresAt, enteredAt }) {
    const isReady = state === 'ready' || state === 'behind';
    const retentionMs = (isReady && this.configure(queue).retentionMs) || Infinity;
    return Math.min(attempts === 0 ? expiresAt : Infinity, enteredAt + retentionMs);
  }

  #timerOf(message) {
    const isWaiting = message.state === 'leased' || (message.state === 'delayed' && !message.isSuccessor);
    return Math.min(this.#dropsAt(message), isWaiting ? message.dueAt : Infinity);
  }

  advance(ms) {
    this.now += ms;
    for (;;) {
      const due = this.messages.filter((message) => this.#timerOf(message) <= this.now);
      const [message] = due.sort((a, b) => this.#timerOf(a) - this.#timerOf(b) || a.order - b.order);
      if (message === undefined) return;
      if (message.state === 'leased') this.release([message], EXPIRY);
      else if (this.#dropsAt(message) <= this.now) this.#leave(message);
      else this.#becomeReady(message, message.end);
    }
  }

  /** Here `pausedUntil` is on the model's own clock. */
  configure(queue, { pauseMs, ...change } = {}) {
    const before = this.#settings.get(queue) ?? {};
    if (pauseMs) change.pausedUntil = this.now + pauseMs;
    else if (pauseMs === null || change.paused === null || before.pausedUntil <= this.now) change.pausedUntil = null;
    const settings = Object.fromEntries(Object.entries({ ...before, ...change }).filter(([, value]) => value));
    if (settings.rate?.perMs !== before.rate?.perMs) this.#deliveries.delete(queue);
    this.#settings.set(queue, settings);
    return settings;
  }

  #isPaused(queue) {
    const { paused, pausedUntil } = this.configure(queue);
    return Boolean(paused || pausedUntil);
  }

  /** A bucket counts for two hundredths longer than `perMs`: one for its own width, and one for the way to the worker. */
  rateLeft(queue) {
    const { rate } = this.configure(queue);
    const recent = (this.#deliveries.get(queue) ?? []).filter(({ at }) => this.now < at + rate.perMs + rate.perMs / 50);
    return rate === undefined ? Infinity : rate.count - recent.reduce((sum, { count }) => sum + count, 0);
  }

  #noteDelivery(queue) {
    const { rate } = this.configure(queue);
    if (rate === undefined) return;
    const buckets = this.#deliveries.get(queue) ?? [];
    if (!(this.now < buckets.at(-1)?.at + rate.perMs / 100)) buckets.push({ at: this.now, count: 0 });
    buckets.at(-1).count++;
    this.#deliveries.set(queue, buckets);
  }

  /** For each value, returns that of the message which now has its place. Undefined if the queue would pass its `maxLength`. */
  push(queue, values, { end, keys, groups, replace, ...options }) {
    const isNew = (key, i) => {
      const holder = this.#holderOf(queue, key ?? undefined);
      if (!replace && this.#doneWith(queue, key)) return false;
      const isFirstSuccessor = replace && holder?.state === 'leased' && !this.#holderOf(queue, key, true);
      return !key || (keys.indexOf(key) === i && (!holder || isFirstSuccessor));
    };
    const growth = values.filter((_, i) => isNew(keys?.[i], i)).length;
    if (growth > 0 && this.#of(queue).length + growth > this.configure(queue).maxLength) return undefined;
    return values.map((value, i) => {
      const own = (name) => options[name][i] ?? options[name];
      const [priority, delayMs, ttlMs, keepMs] = ['priority', 'delayMs', 'ttlMs', 'keepMs'].map(own);
      const key = keys?.[i] ?? undefined;
      const group = (Array.isArray(groups) ? groups[i] : groups) ?? undefined;
      const holder = this.#holderOf(queue, key);
      const done = this.#doneWith(queue, key);
      if ((holder || done) && !replace) return (holder ?? done).value;
      if (done) done.endsAt = 0;
      const isSuccessor = holder?.state === 'leased';
      const replaced = isSuccessor ? this.#holderOf(queue, key, true) : holder;
      const times = { pushedAt: this.now, keepMs, enteredAt: this.now, expiresAt: this.now + ttlMs };
      const message = { queue, value, key, group, priority, end, attempts: 0, error: null, isSuccessor, ...times };
      const isAlike = replaced?.priority === priority && replaced.group === group && (group || end === 'back');
      if (isAlike && delayMs === 0 && replaced.state !== 'delayed') {
        const { state, position, isFirst } = replaced;
        this.messages[this.messages.indexOf(replaced)] = {
          ...message,
          state,
          position,
          isFirst,
          order: ++this.#timers,
        };
        return value;
      }
      if (replaced) this.#leave(replaced);
      this.messages.push(message);
      if (delayMs > 0 || isSuccessor) this.#wait(message, 'delayed', delayMs, false);
      else this.#becomeReady(message, end);
      return value;
    });
  }

  /** Takes messages one by one, for as long as they fit and `visit` does not refuse. */
  #deliver(queue, { count, bytes, end }, visit) {
    const taken = [];
    for (let size = 0; taken.length < count && !this.#isPaused(queue) && this.rateLeft(queue) > 0; ) {
      const [message] = this.line(queue, end);
      size += message ? Buffer.byteLength(JSON.stringify(message.value)) + 1 : 0;
      if (!message || (taken.length > 0 && size > bytes) || visit(message, taken.length) === false) break;
      this.#noteDelivery(queue);
      taken.push(message);
    }
    return taken;
  }

  /** The next of a group moves up as soon as its first is taken, so one pull can get both. */
  take(queue, want) {
    return this.#deliver(queue, want, (message) => this.#finish(message, want.end));
  }

  reserve(queue, want, { leaseMs, maxAttempts, slots }) {
    const { concurrency, rate } = this.configure(queue);
    return this.#deliver(queue, want, (message, before) => {
      const { attempts, hasLeaseExpired } = message;
      const isLast = this.#isSpent({ attempts: attempts + 1, maxAttempts, queue });
      const isSuspect = hasLeaseExpired && attempts >= (isLast ? 1 : 2);
      if (slots !== undefined && (isSuspect || ((isLast || concurrency || rate) && before >= slots))) return false;
      if (this.#of(queue, 'leased').length >= concurrency) return false;
      this.extend([Object.assign(message, { attempts: attempts + 1, maxAttempts, end: want.end })], leaseMs);
    });
  }

  // These four follow calls that wait, among which the store chooses. What a pull has gathered is still ready here.

  add(queue, values, group) {
    this.messages.push(...values.map((value) => ({ queue, value, group, state: 'ready' })));
  }

  withValue(value) {
    return this.messages.find((message) => message.value === value);
  }

  mayDeliver(queue, value, isLease) {
    const { concurrency = Infinity } = this.configure(queue);
    const [leased, group] = [this.#of(queue, 'leased'), this.withValue(value)?.group];
    if (this.#isPaused(queue) || this.rateLeft(queue) <= 0 || (isLease && leased.length >= concurrency)) return false;
    return group === undefined || !leased.some((other) => other.group === group);
  }

  noteDelivered(queue, value, isLease) {
    this.#noteDelivery(queue);
    if (isLease) this.withValue(value).state = 'leased';
    else this.ack([this.withValue(value)]);
  }

  leased(receipt) {
    return this.messages.find((message) => message.state === 'leased' && message.receipt === receipt);
  }

  ack(messages) {
    for (const message of messages) this.#finish(message);
  }

  extend(messages, leaseMs) {
    for (const message of messages)
      this.#wait(Object.assign(message, { leaseMs }), 'leased', leaseMs, !this.#isSpent(message));
  }

  release(messages, { outcome, delayMs, error, pauseMs }) {
    const returning = [];
    for (const message of messages) {
      const { queue, key } = message;
      if (pauseMs && !(this.configure(queue).pausedUntil > this.now + pauseMs)) this.configure(queue, { pauseMs });
      if (error !== undefined) Object.assign(message, { error, hasLeaseExpired: error === EXPIRY.error });
      if (outcome === 'refund') message.attempts--;
      else message.expiresAt = Infinity;
      // A dead letter frees its key, but can still be found by it.
      if (outcome === 'dead' ? !isDead(queue) : outcome === 'retry' && this.#isSpent(message))
        this.#move(message, `${queue}.dead`, { key: undefined, formerKey: key });
      else if (this.#holderOf(queue, key, true)) this.#leave(message);
      else if (delayMs > 0) this.#wait(message, 'delayed', delayMs, true);
      else returning.unshift(message);
    }
    for (const message of returning) this.#enqueue(message, message.end);
  }

  purge(queue) {
    const gone = this.#of(queue).filter(({ state }) => state !== 'leased');
    this.messages = this.messages.filter((message) => !gone.includes(message));
    return gone.length;
  }

  #revive(message, queue, wantsKey) {
    const { formerKey } = message;
    const key =
      wantsKey && !this.#holderOf(queue, formerKey) && !this.#doneWith(queue, formerKey) ? formerKey : undefined;
    const fresh = { attempts: 0, error: null, hasLeaseExpired: false, expiresAt: Infinity };
    this.#move(message, queue, { ...fresh, key, formerKey: undefined });
  }

  redrive(queue, count) {
    const moved = this.line(`${queue}.dead`).slice(0, count);
    for (const message of moved) this.#revive(message, queue, message.keepMs > 0);
    return moved.length;
  }

  /** The dead letters that a queue has sent to its dead queue with a key, in any state there, newest first. */
  #deadWith(queue, key) {
    return this.#of(`${queue}.dead`)
      .filter(({ formerKey }) => formerKey === key)
      .reverse();
  }

  withKey(queue, key) {
    return [this.#holderOf(queue, key), this.#holderOf(queue, key, true), ...this.#deadWith(queue, key)].filter(
      Boolean,
    );
  }

  /** A target has a `key`, or the `value` of a message in place of its id. */
  #named(queue, { key, value, state }) {
    const all =
      key === undefined
        ? [...this.#of(queue), ...this.#of(`${queue}.dead`)].filter((message) => message.value === value)
        : [this.#doneWith(queue, key) ?? [], this.withKey(queue, key)].flat();
    return all.filter((message) => state === undefined || state === stateOf(message, queue));
  }

  status(queue, target) {
    const [message] = this.#named(queue, target);
    if (message === undefined) return undefined;
    return { value: message.value, state: stateOf(message, queue), attempt: message.attempts, error: message.error };
  }

  remove(queue, target) {
    const named = this.#named(queue, target);
    const live = named.filter((message) => message.queue === queue);
    if (named[0]?.state === 'done') named[0].endsAt = 0;
    else for (const message of live.length > 0 ? live.reverse() : named.slice(0, 1)) this.#leave(message);
    return named.length > 0;
  }

  retry(queue, target) {
    const isWanted = (message) => (message.queue === queue ? message.state === 'delayed' : message.state !== 'leased');
    const message = this.#named(queue, target).find(isWanted);
    if (message === undefined) return false;
    if (message.queue !== queue) this.#revive(message, queue, true);
    else if (message.isSuccessor) message.dueAt = Math.min(message.dueAt, this.now);
    else this.#becomeReady(message, message.end);
    return true;
  }

  /** Ready messages are followed by `behind`. Those that are due together, and leased ones, may come in any order. */
  list(queue, state) {
    if (state === 'dead') return this.#of(`${queue}.dead`, 'ready').sort((a, b) => b.position - a.position);
    return state === 'ready' ? this.line(queue) : this.#of(queue, state).sort((a, b) => a.dueAt - b.dueAt);
  }

  /** Leases begin afresh, or else end: each message is then back in its place, unless it is spent or has a successor. */
  restart(keepsLeases) {
    // Those that are due together are now in the order of their push, even if one has been a successor since.
    for (const message of this.messages)
      if (message.state === 'delayed' && message.attempts === 0) message.order = ++this.#timers;
    const leased = this.messages.filter(({ state }) => state === 'leased').sort((a, b) => a.position - b.position);
    const from = (wanted) => leased.filter(({ end }) => end === wanted);
    for (const message of [...from('front'), ...from('back').reverse()]) {
      if (keepsLeases) this.extend([message], message.leaseMs);
      else if (this.#isSpent(message) || this.#holderOf(message.queue, message.key, true))
        this.release([message], EXPIRY);
      else Object.assign(message, { state: 'ready', hasLeaseExpired: true });
    }
  }

  counts(queue) {
    const count = (state) => this.#of(queue, state).length;
    const bytes = this.#of(queue).reduce((sum, { value }) => sum + Buffer.byteLength(JSON.stringify(value)), 0);
    return { ready: count('ready') + count('behind'), delayed: count('delayed'), leased: count('leased'), bytes };
  }
}
