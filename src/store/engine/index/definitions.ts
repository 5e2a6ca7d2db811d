import type { Settings } from '../../../protocol/settings.js';
import type { Schedule } from '../../schedules.js';
import type { Backing } from '../backing.js';
import type { MessageIndex } from './message-index.js';
import type { Run } from './runs.js';

/** `deliveries` alternates the time of a bucket and its count. The first time is on the wall clock, and each other is the step to it. */
export interface StoredSettings {
  readonly queue: string;
  readonly settings: Settings;
  readonly deliveries: number[];
  /** What was left of a timed pause. After a restart it lasts no longer, even if the clock has been set back. */
  readonly pauseMs?: number;
}

export type Definition = StoredSettings | Schedule;

/** A definition as a log gave it. */
export interface FoundDefinition {
  readonly row: Run;
  readonly text: string;
}

/** Keeps settings and schedules in a backing that outlives the process, as JSON. Each has an id, as a message does. */
export class Definitions {
  readonly #rows = new Map<number, Run>();

  constructor(
    private readonly index: MessageIndex,
    private readonly backing: Backing,
  ) {}

  newId(): number {
    return this.index.nextId++;
  }

  /** Takes over a row that a log has given. */
  adopt(id: number, row: Run): void {
    this.#rows.set(id, row);
  }

  save(id: number, definition: Definition): void {
    if (this.backing.keepsBytesInMemory) return;
    const text = Buffer.from(JSON.stringify(definition));
    const old = this.#rows.get(id);
    if (old !== undefined) this.index.removeRow(old);
    const row = this.index.createDefinition(id, text.length);
    this.#rows.set(id, row);
    this.backing.addText(row, text);
  }

  remove(id: number): void {
    const row = this.#rows.get(id);
    if (row === undefined) return;
    this.#rows.delete(id);
    this.backing.removed(row);
    this.index.removeRow(row);
  }
}
