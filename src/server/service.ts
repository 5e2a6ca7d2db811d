import { importModuleFor } from '../base/large-modules.js';
import { type Logger, SILENT } from '../base/logger.js';
import { ignore } from '../base/maybe-promise.js';
import { Broker } from '../broker/broker.js';
import { Budget } from '../store/budget.js';
import { MemoryStore } from '../store/memory/memory-store.js';
import type { Store } from '../store/store.js';
import type { Tokens } from './grant.js';
import type { Sessions } from './sessions.js';
import type { StoreSettings } from './store-options.js';

/** Unfinished requests up to this size are not counted. */
export const FREE_INPUT_BYTES = 64 * 1024;

/** Bounds the memory that all connections together hold for requests still arriving. */
export class InputAllowance {
  #room: number;

  constructor(maxRequest: number) {
    this.#room = Math.max(maxRequest * 4, 64 * 1024 * 1024);
  }

  /** Notes that one connection's buffer has changed size. False if it grew past the allowance. */
  resize(from: number, to: number): boolean {
    const growth = Math.max(to - FREE_INPUT_BYTES, 0) - Math.max(from - FREE_INPUT_BYTES, 0);
    this.#room -= growth;
    return growth <= 0 || this.#room >= 0;
  }
}

export const TOO_MUCH_INPUT = 'too many large requests are arriving at once; try again';

/** What every connection of one server shares. */
export interface Service {
  readonly broker: Broker;
  readonly logger: Logger;
  readonly logsRequests: boolean;
  /** Undefined if none is needed. */
  readonly tokens: Tokens | undefined;
  readonly input: InputAllowance;
  /** Only a server that listens has them. A connection within the process is never lost. */
  readonly sessions?: Sessions;
}

async function openLocalStore(
  settings: StoreSettings,
  budget: Budget,
  logger: Logger,
  keepsLeases: boolean,
): Promise<Store> {
  const { data, fsyncMs, maxDisk } = settings;
  if (data !== undefined) {
    const { DiskStore } = await importModuleFor<typeof import('../store/disk/disk-store.js')>('a file: URL');
    return DiskStore.open({ directory: data, fsyncMs, maxDisk, keepsLeases, budget, logger });
  }
  return new MemoryStore(budget);
}

function warnOfDeaths({ queue = 'other queues' }: { queue?: string }, text: string): void {
  process.emitWarning(`${queue}: ${text}, having been cut off when the last process ended`, 'ZenQueueWarning');
}

interface ServiceOptions {
  tokens?: Tokens;
  /** Its only clients are in this process, so their leases end with it. */
  isEmbedded?: boolean;
  /** A store that is neither memory nor disk. The caller opens it, so that a bundled client holds no ioredis. */
  remoteStore?: Store;
}

/** Opens the store and puts a broker over it. Nothing listens yet. */
export async function openService(
  settings: StoreSettings,
  logger: Logger,
  { tokens, isEmbedded = false, remoteStore }: ServiceOptions,
): Promise<Service> {
  const budget = new Budget(settings.maxMemory);
  const store = remoteStore ?? (await openLocalStore(settings, budget, logger, !isEmbedded));
  // A broker begins by logging the jobs that died with the last process. No worker can hear of those.
  const unheard = isEmbedded && logger === SILENT ? { ...SILENT, warn: warnOfDeaths } : undefined;
  const broker = new Broker(store, budget, settings, unheard ?? logger);
  if (unheard !== undefined) unheard.warn = ignore;
  const logsRequests = logger.isLevelEnabled?.('debug') ?? true;
  return { broker, logger, logsRequests, tokens, input: new InputAllowance(settings.maxRequest) };
}
