import { setTimeout as sleep } from 'node:timers/promises';
import { pause } from '../../base/abort.js';
import { messageOf, refusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { ignore } from '../../base/maybe-promise.js';
import { WallOffset } from '../../base/wall-offset.js';
import { noTotals } from '../../protocol/stats.js';
import { Budget } from '../budget.js';
import type { Census } from '../census.js';
import { Engine } from '../engine/engine.js';
import { MessageIndex } from '../engine/index/message-index.js';
import { Runs } from '../engine/index/runs.js';
import { restore } from '../engine/restore-lists.js';
import type { Store, StoreHost } from '../store.js';
import { EngineDelegate } from './engine-delegate.js';
import { refusedDirectory } from './files/directory.js';
import type { Disk } from './files/disk.js';
import { FilesChanged } from './files/identity.js';
import { RealDisk } from './files/real-disk.js';
import { CHECK_MS, watchFiles } from './files/watch.js';
import { Log } from './log.js';
import { MessageOffsets } from './message-offsets.js';
import { recover } from './recover/recovery.js';
import { Replay } from './recover/replay.js';
import { Space } from './write/space.js';
import { trialWrite } from './write/trial-write.js';

interface DiskOptions {
  readonly directory: string;
  /** 0 for always. */
  readonly fsyncMs: number;
  readonly maxDisk: number;
  /** Whether leases outlive the process. They do for a server, whose workers live on. */
  readonly keepsLeases?: boolean;
  readonly budget: Budget;
  readonly logger: Logger;
}

const MAX_RELOAD_PAUSE_MS = 5000;
/** A failure sooner than this after the last counts as the same one. */
const HEALTHY_MS = 60_000;
const FILES_CHANGED =
  'the data files have changed, and nothing is served; put the same files back, or restart to use what is there now';

/**
 * The engine over a log on disk. When the disk fails, what is in memory is ahead of
 * it and cannot be trusted, so it is dropped and read again from the log, as after a crash.
 * It serves again only from its own files, and once it has written to them and compacted them.
 */
export class DiskStore extends EngineDelegate implements Store {
  readonly kind = 'disk';
  readonly totals = noTotals();
  trouble: string | undefined;
  readonly #closing = new AbortController();
  #loaded: { engine: Engine; log: Log; stopWatching(): void } | undefined;
  /** The account of the latest log, whether or not it could be loaded. */
  #budget: Budget | undefined;
  #reloading: Promise<void> | undefined;
  /** Why the latest log, or the latest try to load one, failed. */
  #failure: unknown;
  #failedWriteEnd = 0;
  #host: StoreHost | undefined;
  #pauseMs = 0;
  #lastTryAt = -Infinity;

  private constructor(
    private readonly disk: Disk,
    private readonly options: DiskOptions,
  ) {
    super();
  }

  static async open(options: DiskOptions, simulated?: Disk): Promise<DiskStore> {
    let disk = simulated;
    try {
      disk ??= await RealDisk.open(options.directory);
      const store = new DiskStore(disk, options);
      await store.#load();
      return store;
    } catch (error) {
      await disk?.close();
      throw refusedDirectory(options.directory, error);
    }
  }

  get diskBytes(): number {
    return this.#loaded?.log.diskBytes ?? 0;
  }

  attach(host: StoreHost): void {
    this.#host = host;
    this.#loaded?.engine.attach(host);
  }

  get now(): number {
    return this.engine.now;
  }

  async census(census: Census): Promise<Census> {
    return this.engine.census(census);
  }

  async close(): Promise<number> {
    this.#closing.abort();
    // A reload may be waiting for a long compaction.
    this.#loaded?.log.stop();
    await this.#reloading;
    this.trouble = 'the store is closed';
    try {
      await this.#unload();
    } finally {
      await this.disk.close();
    }
    return 0;
  }

  protected get engine(): Engine {
    if (this.trouble !== undefined || this.#loaded === undefined)
      throw refusal('unavailable', `${this.trouble}; try again`);
    return this.#loaded.engine;
  }

  async #load(): Promise<Log> {
    const { disk } = this;
    const { fsyncMs, maxDisk, keepsLeases = false, logger } = this.options;
    const files = await disk.list();
    const budget = new Budget(this.options.budget.limit, this.options.budget);
    this.#budget?.writeOff();
    this.#budget = budget;
    const runs = new Runs();
    const storage = new MessageOffsets(runs, budget);
    const index = new MessageIndex(runs, storage, budget);
    const replay = new Replay(index, storage, new WallOffset().value);
    const segments = await recover(disk, files, replay, logger);
    const space = new Space(disk, maxDisk, (await disk.space()).total, files);
    if (this.trouble !== undefined)
      await trialWrite(disk, segments[segments.length - 1], Math.max(space.segmentBytes, this.#failedWriteEnd));
    await space.refresh();

    index.nextId = Math.max(index.nextId, replay.nextId);
    const found = replay.finish();
    const onFailure = (cause: unknown): void => this.#fail(cause);
    const log = new Log({ disk, space, segments, index, storage, fsyncMs, keepsLeases, logger, onFailure });
    const engine = new Engine(index, log, this.totals);
    this.#loaded = { engine, log, stopWatching: watchFiles(disk, (cause) => log.fail(cause)) };
    engine.recover((components) => restore(components, found, keepsLeases));
    return log;
  }

  async #unload(): Promise<void> {
    if (this.#loaded === undefined) return;
    const { engine, log, stopWatching } = this.#loaded;
    stopWatching();
    engine.close();
    await log.close();
    this.#budget?.writeOff();
    this.#loaded = undefined;
  }

  #fail(cause: unknown): void {
    this.#failure = cause;
    this.#failedWriteEnd = Math.max(this.#failedWriteEnd, this.#loaded?.log.lastWriteEnd ?? 0);
    // A log that fails while it is on trial is left to the loop that loaded it.
    if (this.#reloading !== undefined) return;
    this.#report(cause);
    this.#reloading = this.#reload();
  }

  /** Sets `trouble`, and logs it unless that would repeat the last line. */
  #report(cause: unknown): void {
    const error = messageOf(cause);
    const isChanged = cause instanceof FilesChanged;
    const trouble = isChanged ? `the data files have changed (${error})` : `the disk failed (${error})`;
    if (trouble === this.trouble) return;
    this.trouble = trouble;
    this.options.logger.error({ error }, isChanged ? FILES_CHANGED : 'the disk failed; reading the log again');
  }

  async #reload(): Promise<void> {
    const { signal } = this.#closing;
    // Waits hold messages of the state that is being dropped, so they must end; a look now fails them.
    await Promise.resolve();
    for (const queue of this.#host?.waiting().keys() ?? []) this.#host?.wake(queue);
    do {
      // The files may never come back, so waiting for them must not keep a program from ending.
      if (this.#failure instanceof FilesChanged) await sleep(CHECK_MS, undefined, { signal, ref: false }).catch(ignore);
      else await pause(this.#nextPauseMs(), signal);
      if (signal.aborted) return;
      try {
        // Until the files are back the newest stays open, so that it can be saved if it was deleted.
        await this.disk.check?.();
        await this.#unload();
        this.#failure = undefined;
        const log = await this.#load();
        if (!signal.aborted) await log.catchUp();
      } catch (error) {
        this.#failure = error;
      }
      if (this.#failure !== undefined) this.#report(this.#failure);
    } while (this.#failure !== undefined);
    this.trouble = undefined;
    this.#reloading = undefined;
    this.#failedWriteEnd = 0;
    this.options.logger.info({}, 'the disk is serving again');
    if (this.#host !== undefined) this.attach(this.#host);
    this.#host?.schedulesChanged?.();
  }

  #nextPauseMs(): number {
    const now = performance.now();
    this.#pauseMs = now - this.#lastTryAt > HEALTHY_MS ? 10 : Math.min(this.#pauseMs * 4, MAX_RELOAD_PAUSE_MS);
    this.#lastTryAt = now;
    return this.#pauseMs;
  }
}
