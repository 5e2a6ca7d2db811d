const fault = (code) => Object.assign(new Error(`${code}: simulated`), { code });

function written(content, { offset, bytes }) {
  const result = Buffer.alloc(Math.max(content.length, offset + bytes.length));
  content.copy(result);
  bytes.copy(result, offset);
  return result;
}

/**
 * A disk that keeps only its promises. A power cut forgets or tears what was not synced, and each
 * unsynced change to the directory stands or falls by itself. All chance comes from `random`.
 */
export class SimulatedDisk {
  capacity = Infinity;
  /** The chance that a write or a sync fails. */
  errorRate = 0;
  /** Makes syncs do nothing, to show that the simulation can tell. */
  lies = false;
  /** The power goes after this many more operations. */
  operationsLeft = Infinity;
  #random;
  #files = new Map();
  #safeFiles = new Map();
  #unsafeChanges = [];

  constructor(random) {
    this.#random = random;
  }

  get used() {
    return [...this.#files.values()].reduce((sum, file) => sum + file.content.length, 0);
  }

  get isDead() {
    return this.operationsLeft < 0;
  }

  /** The disk as it is found after a power cut. This one fails from now on. */
  afterPowerCut() {
    this.operationsLeft = -1;
    const random = this.#random;
    const names = new Map(this.#safeFiles);
    for (const change of this.#unsafeChanges) if (random.chance(0.5)) change(names);
    const next = Object.assign(new SimulatedDisk(random), { capacity: this.capacity, lies: this.lies });
    for (const [name, file] of names) {
      let content = file.safe;
      for (const { offset, bytes } of file.unsafe) {
        const kept = Buffer.from(bytes.subarray(0, random.pick([0, bytes.length, random.below(bytes.length)])));
        if (kept.length > 0 && random.chance(0.3)) kept.fill(0, 0, random.below(kept.length));
        if (kept.length > 0) content = written(content, { offset, bytes: kept });
      }
      next.#files.set(name, { content, safe: content, unsafe: [] });
    }
    next.#safeFiles = new Map(next.#files);
    return next;
  }

  async #step(canFail = false) {
    await new Promise(setImmediate);
    if (--this.operationsLeft < 0 || (canFail && this.#random.chance(this.errorRate))) throw fault('EIO');
  }

  #file(name) {
    if (!this.#files.has(name)) throw fault('ENOENT');
    return this.#files.get(name);
  }

  #changeDirectory(change) {
    change(this.#files);
    this.#unsafeChanges.push(change);
  }

  async list() {
    await this.#step();
    return [...this.#files].map(([name, file]) => ({ name, size: file.content.length }));
  }

  async read(name, offset, length) {
    await this.#step();
    return Buffer.from(this.#file(name).content.subarray(offset, offset + length));
  }

  async write(name, offset, wanted, durable) {
    await this.#step(true);
    if (!this.#files.has(name)) {
      const fresh = { content: Buffer.alloc(0), safe: Buffer.alloc(0), unsafe: [] };
      this.#changeDirectory((names) => names.set(name, fresh));
    }
    const file = this.#file(name);
    const room = Math.max(this.capacity - this.used, 0) + file.content.length - offset;
    const write = { offset, bytes: Buffer.from(wanted.subarray(0, Math.max(room, 0))) };
    file.content = written(file.content, write);
    file.unsafe.push(write);
    if (write.bytes.length < wanted.length) throw fault('ENOSPC');
    if (durable) await this.sync(name);
  }

  async sync(name) {
    await this.#step(true);
    const file = this.#file(name);
    if (!this.lies) Object.assign(file, { safe: file.content, unsafe: [] });
  }

  async syncDirectory() {
    await this.#step(true);
    this.#safeFiles = new Map(this.#files);
    this.#unsafeChanges = [];
  }

  async truncate(name, size) {
    await this.#step();
    const file = this.#file(name);
    file.content = file.content.subarray(0, size);
    await this.sync(name);
  }

  async rename(from, to) {
    await this.#step();
    const file = this.#file(from);
    this.#changeDirectory((names) => {
      if (names.get(from) === file) names.delete(from);
      names.set(to, file);
    });
  }

  async remove(name) {
    await this.#step();
    this.#changeDirectory((names) => names.delete(name));
  }

  async keep() {}

  async finish() {}

  async space() {
    await this.#step();
    return { free: Math.max(this.capacity - this.used, 0), total: this.capacity };
  }

  async close() {}
}
