import { closeSync, constants, fstatSync, openSync, type StatsFs } from 'node:fs';
import * as fs from 'node:fs/promises';
import { systemCode } from '../../../base/errors.js';
import { isOutOfSpace } from '../write/space.js';
import { Directory } from './directory.js';
import { type Disk, SPARE_NAMES, segmentNumber } from './disk.js';
import { readAll, readAllSync, writeAll, writeAllSync } from './file-io.js';
import { expectSame, statIfThere } from './identity.js';
import { Latency } from './latency.js';
import { OwnFiles } from './own-files.js';

/** There, one call both writes and syncs. On macOS the flag does not reach the drive, but `datasync` does. */
const HAS_DURABLE_WRITES = process.platform === 'linux';

/** Only a write up to this size may hold the event loop. */
const SMALL_WRITE_BYTES = 32 * 1024;
const MAX_READ_DESCRIPTORS = 128;

/** A locked data directory. No call changes a segment that is not ours, and only small, quick ones hold the event loop. */
export class RealDisk implements Disk {
  readonly #directory: Directory;
  readonly #segments: OwnFiles;
  /** The files being written: the newest segment, and at times a spare. */
  readonly #open = new Map<string, { file: fs.FileHandle; isDurable: boolean }>();
  /** Segments that have been read since the last check. */
  readonly #reading = new Map<string, number>();
  readonly #readLatency = new Latency();
  readonly #writeLatency = new Latency();

  private constructor(directory: Directory) {
    this.#directory = directory;
    this.#segments = new OwnFiles(directory);
  }

  static async open(path: string): Promise<RealDisk> {
    const disk = new RealDisk(await Directory.open(path));
    try {
      await disk.#segments.adopt();
    } catch (error) {
      await disk.close();
      throw error;
    }
    return disk;
  }

  check(): Promise<void> {
    this.#closeReading();
    return this.#segments.check();
  }

  async list(): Promise<{ name: string; size: number }[]> {
    await this.#segments.checkAll();
    const files = [];
    for (const name of this.#segments.names) files.push({ name, size: (await fs.stat(this.#path(name))).size });
    for (const name of SPARE_NAMES) {
      const spare = await statIfThere(this.#path(name));
      if (spare !== undefined) files.push({ name, size: Number(spare.size) });
    }
    return files;
  }

  async read(name: string, offset: number, length: number): Promise<Buffer> {
    return this.#using(name, this.#path(name), constants.O_RDONLY, async (file) => {
      const startedAt = performance.now();
      const bytes = await readAll(file, Buffer.allocUnsafeSlow(length), offset);
      if (!this.#readLatency.isQuick) this.#readLatency.note(startedAt);
      if (offset === 0) this.#segments.get(name)?.read(bytes);
      return bytes;
    });
  }

  readNow(name: string, offset: number, target: Buffer): Buffer | undefined {
    if (!this.#readLatency.isQuick) return undefined;
    const startedAt = performance.now();
    const bytes = readAllSync(this.#reading.get(name) ?? this.#openToRead(name), target, offset);
    this.#readLatency.note(startedAt);
    return bytes;
  }

  async write(name: string, offset: number, bytes: Buffer, durable: boolean): Promise<void> {
    const isDurable = durable && HAS_DURABLE_WRITES;
    let open = this.#open.get(name);
    if (open?.isDurable !== isDurable) {
      await this.finish(name);
      open = { file: await this.#openToWrite(name, isDurable), isDurable };
      this.#open.set(name, open);
    }
    const { file } = open;
    const latency = bytes.length <= SMALL_WRITE_BYTES ? this.#writeLatency : undefined;
    const action = async (): Promise<void> => {
      const startedAt = performance.now();
      if (latency?.isQuick) writeAllSync(file.fd, bytes, offset);
      else await writeAll(file.fd, bytes, offset);
      latency?.note(startedAt);
    };
    await (this.#segments.get(name)?.write(offset, bytes, action) ?? action());
    if (durable && !isDurable) await file.datasync();
  }

  async sync(name: string): Promise<void> {
    // Through the descriptor that wrote, which is sure to hear of a failed write-back.
    await (this.#open.get(name)?.file.datasync() ??
      this.#using(name, this.#path(name), constants.O_RDWR, (file) => file.datasync()));
  }

  async finish(name: string): Promise<void> {
    const open = this.#open.get(name);
    this.#open.delete(name);
    await open?.file.close();
  }

  syncDirectory(): Promise<void> {
    return this.#directory.sync();
  }

  truncate(name: string, size: number): Promise<void> {
    return this.#segments.change([name], (pathOf) =>
      this.#using(name, pathOf(name), constants.O_RDWR, async (file) => {
        const action = (): Promise<void> => file.truncate(size);
        await (this.#segments.get(name)?.truncate(size, action) ?? action());
        await file.sync();
      }),
    );
  }

  async rename(from: string, to: string): Promise<void> {
    this.#closeReading();
    await this.finish(from);
    await this.finish(to);
    await this.#segments.change([from, to], async (pathOf) => {
      await fs.rename(pathOf(from), pathOf(to));
      this.#segments.delete(from);
      this.#segments.add(to, await fs.stat(pathOf(to), { bigint: true }));
    });
  }

  async remove(name: string): Promise<void> {
    this.#closeReading();
    await this.finish(name);
    await this.#segments.change([name], async (pathOf) => {
      // `rm` reports a file that may not be removed as ENOTDIR, and `unlink` one that is missing as EROFS.
      if ((await statIfThere(pathOf(name))) !== undefined) await fs.unlink(pathOf(name));
      this.#segments.delete(name);
    });
  }

  keep(name: string, copy: string): Promise<void> {
    return this.#directory.change(async (pathOf) => {
      try {
        await fs.copyFile(pathOf(name), pathOf(copy), constants.COPYFILE_EXCL);
        await this.sync(copy);
      } catch (error) {
        // On a full disk, a second name for the same file is the best that can be done.
        if (isOutOfSpace(error)) await fs.link(pathOf(name), pathOf(copy));
        else if (systemCode(error) !== 'EEXIST') throw error;
      }
    });
  }

  async space(): Promise<{ free: number; total: number }> {
    const stats: StatsFs & { frsize?: number } = await fs.statfs(this.#directory.path);
    // Blocks are counted in `frsize`, which only newer versions of Node report. It mostly equals `bsize`.
    const unit = stats.frsize || stats.bsize;
    // Some file systems report no size at all.
    if (stats.blocks === 0) return { free: Infinity, total: Infinity };
    return { free: stats.bavail * unit, total: stats.blocks * unit };
  }

  async close(): Promise<void> {
    this.#closeReading();
    try {
      await Promise.all([...this.#open.keys()].map((name) => this.finish(name)));
    } finally {
      await this.#directory.close();
    }
  }

  #path(name: string): string {
    return this.#directory.pathOf(name);
  }

  #openToRead(name: string): number {
    if (this.#reading.size >= MAX_READ_DESCRIPTORS) this.#closeReading();
    const descriptor = openSync(this.#path(name), 'r');
    this.#reading.set(name, descriptor);
    expectSame(this.#path(name), fstatSync(descriptor, { bigint: true }), this.#segments.get(name)?.identity ?? '');
    return descriptor;
  }

  #closeReading(): void {
    for (const descriptor of this.#reading.values()) closeSync(descriptor);
    this.#reading.clear();
  }

  #openToWrite(name: string, isDurable: boolean): Promise<fs.FileHandle> {
    const { O_WRONLY, O_DSYNC, O_CREAT, O_EXCL } = constants;
    const creation = segmentNumber(name) === undefined ? O_CREAT : this.#segments.get(name) ? 0 : O_CREAT | O_EXCL;
    const flags = O_WRONLY | creation | (isDurable ? O_DSYNC : 0);
    return this.#segments.change([name], (pathOf) => this.#openFile(name, pathOf(name), flags));
  }

  /** A segment that this does not create must be the file that we know by that name. */
  async #openFile(name: string, path: string, flags: number): Promise<fs.FileHandle> {
    const file = await fs.open(path, flags, 0o600);
    try {
      const stats = await file.stat({ bigint: true });
      const known = this.#segments.get(name);
      if (known !== undefined) expectSame(this.#path(name), stats, known.identity);
      else if (flags & constants.O_EXCL) this.#segments.add(name, stats);
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  async #using<R>(name: string, path: string, flags: number, use: (file: fs.FileHandle) => Promise<R>): Promise<R> {
    const file = await this.#openFile(name, path, flags);
    try {
      return await use(file);
    } finally {
      await file.close();
    }
  }
}
