import { totalmem } from 'node:os';
import { refusal } from '../base/errors.js';
import { heapLimit } from '../base/heap-limit.js';
import { formatSize } from '../base/units.js';
import { beyondLimit } from '../protocol/reply.js';
import { MAX_LEVEL } from './headroom.js';

/** Half of what the machine, or the container, has. */
export function defaultMemoryLimit(): number {
  return Math.floor(Math.min(process.constrainedMemory() || Infinity, totalmem()) / 2);
}

/** The server's account of its memory: messages, their bookkeeping, and unsent replies. */
export class Budget {
  readonly limit: number;
  /** V8 ends the process when its heap is full. Queues, sessions and schedules are on it; messages are not. */
  readonly #objectLimit = heapLimit() / 3;
  #bufferBytes = 0;
  #objectBytes = 0;
  #unsentBytes = 0;
  #parent: Budget | undefined;

  /** What is counted in an account with a parent is counted there too, until `writeOff`. */
  constructor(limit: number, parent?: Budget) {
    this.limit = limit;
    this.#parent = parent;
  }

  get used(): number {
    return this.#parent?.used ?? this.stored + this.#unsentBytes;
  }

  /** Without the unsent replies. */
  get stored(): number {
    return this.#parent?.stored ?? this.#bufferBytes + this.#objectBytes;
  }

  get unsentBytes(): number {
    return this.#unsentBytes;
  }

  get room(): number {
    return this.limit - this.used;
  }

  countBuffers(bytes: number): void {
    this.#bufferBytes += bytes;
    this.#parent?.countBuffers(bytes);
  }

  countObjects(bytes: number): void {
    this.#objectBytes += bytes;
    this.#parent?.countObjects(bytes);
  }

  countUnsent(bytes: number): void {
    this.#unsentBytes += bytes;
  }

  writeOff(): void {
    this.#parent?.countBuffers(-this.#bufferBytes);
    this.#parent?.countObjects(-this.#objectBytes);
    this.#parent = undefined;
  }

  /** This account's own bytes, and how many the heap has room for. */
  get parts(): [buffers: number, objects: number, objectLimit: number] {
    return [this.#bufferBytes, this.#objectBytes, this.#objectLimit];
  }

  /** Throws `full` unless there is room for this much more. */
  admit(bufferBytes: number, objectBytes: number): void {
    if (bufferBytes + objectBytes > this.limit) {
      throw beyondLimit(`the memory limit of ${formatSize(this.limit)}`, '--max-memory');
    }
    if (bufferBytes + objectBytes > this.room) {
      throw refusal(
        'full',
        `the memory limit of ${formatSize(this.limit)} is reached; pull messages or raise --max-memory`,
      );
    }
    if (this.#objectBytes + objectBytes > this.#objectLimit) {
      throw refusal('full', "Node's heap is full; pull messages or raise --max-old-space-size in NODE_OPTIONS");
    }
  }
}

/** Throws before stored messages that are being read in take the process down. Past a limit alone, they are still served. */
export function checkRecovery({ limit, parts: [buffers, objects, objectLimit] }: Budget): void {
  if (objects > objectLimit * 2)
    throw new Error("has more queues than Node's heap holds; raise --max-old-space-size in NODE_OPTIONS");
  if (buffers > Math.max(limit, defaultMemoryLimit()) * MAX_LEVEL) {
    const remedy = 'raise --max-memory, and give the process that much';
    throw new Error(`needs more memory than there is: its index alone is past ${formatSize(buffers)}; ${remedy}`);
  }
}
