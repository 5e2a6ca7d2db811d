import type { BigIntStats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import type { Directory } from './directory.js';
import { segmentNumber } from './disk.js';
import { Fingerprint } from './fingerprint.js';
import { FilesChanged, statIfThere } from './identity.js';

/** Bounds the cost of a check. The files of a longer log take turns. */
const FILES_PER_CHECK = 64;

/** Knows which segment files are the store's own, and compares the directory with that. */
export class OwnFiles {
  readonly #files = new Map<string, Fingerprint>();
  /** Those that we are creating, truncating, renaming or removing. */
  readonly #changing = new Set<string>();
  /** For each look in progress, the names that we have begun to change since it started. */
  readonly #looks = new Set<Set<string>>();
  /** The directory's time of modification when its names were last found right. */
  #listedAt: bigint | undefined;
  #turn = 0;

  constructor(private readonly directory: Directory) {}

  get names(): string[] {
    return [...this.#files.keys()];
  }

  get(name: string): Fingerprint | undefined {
    return this.#files.get(name);
  }

  add(name: string, stats: BigIntStats): void {
    if (segmentNumber(name) !== undefined) this.#files.set(name, new Fingerprint(stats));
  }

  delete(name: string): void {
    this.#files.delete(name);
  }

  /** Takes the segments that are there at start-up as ours. */
  async adopt(): Promise<void> {
    for (const name of await this.#list()) this.add(name, await stat(this.directory.pathOf(name), { bigint: true }));
  }

  /** Runs an action of ours on these names, unless one of them leads to a segment that is not as we left it. */
  async change<R>(names: string[], action: (pathOf: (name: string) => string) => Promise<R>): Promise<R> {
    await this.#expectUnmodified(names.filter((name) => segmentNumber(name) !== undefined));
    for (const name of names) {
      this.#changing.add(name);
      for (const changed of this.#looks) changed.add(name);
    }
    try {
      return await this.directory.change(action);
    } finally {
      for (const name of names) this.#changing.delete(name);
    }
  }

  /** Looks at the directory, the lock, the files that were written lately, some of the others, and the names. */
  async check(): Promise<void> {
    const { mtimeNs } = await this.directory.verify();
    const { names } = this;
    if (this.#turn >= names.length) this.#turn = 0;
    await this.#expectUnmodified([
      ...names.filter((name) => this.get(name)?.wasWritten),
      ...names.slice(-1),
      ...names.slice(this.#turn, this.#turn + FILES_PER_CHECK),
    ]);
    if (mtimeNs !== this.#listedAt) await this.#expectUnmodified(await this.#addedOrMissing());
    this.#listedAt = mtimeNs;
    this.#turn += FILES_PER_CHECK;
  }

  /** For before the log is read. A file that was only modified passes, since recovery finds its damage. */
  async checkAll(): Promise<void> {
    await this.directory.verify();
    for (const name of [...(await this.#addedOrMissing()), ...this.names]) await this.#verify(name);
  }

  async #list(): Promise<string[]> {
    return (await readdir(this.directory.path)).filter((name) => segmentNumber(name) !== undefined).sort();
  }

  async #addedOrMissing(): Promise<string[]> {
    const found = new Set(await this.#list());
    const missing = this.names.filter((name) => !found.delete(name));
    return [...missing, ...found].slice(0, FILES_PER_CHECK);
  }

  async #expectUnmodified(names: string[]): Promise<void> {
    const distinct = [...new Set(names)];
    const modified = distinct[(await Promise.all(distinct.map((name) => this.#verify(name)))).indexOf(true)];
    if (modified !== undefined) throw new Error(`${this.directory.pathOf(modified)} was modified by another program`);
  }

  /** As `Fingerprint.verify`. What is seen of a file that we change meanwhile means nothing. */
  async #verify(name: string): Promise<boolean> {
    if (this.#changing.has(name)) return false;
    const path = this.directory.pathOf(name);
    const changed = new Set<string>();
    this.#looks.add(changed);
    try {
      const file = this.get(name);
      if (file !== undefined) return await file.verify(path, () => !changed.has(name));
      if ((await statIfThere(path)) !== undefined) throw new FilesChanged(`${path} was added by another program`);
    } catch (error) {
      if (!changed.has(name)) throw error;
    } finally {
      this.#looks.delete(changed);
    }
    return false;
  }
}
