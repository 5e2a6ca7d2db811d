import type { Backing } from '../engine/backing.js';
import type { Definition, Definitions } from '../engine/index/definitions.js';
import type { MessageIndex } from '../engine/index/message-index.js';
import type { Run } from '../engine/index/runs.js';

/** Keeps settings and schedules in the log, as JSON. */
export class LogDefinitions implements Definitions {
  readonly #rows = new Map<number, Run>();

  constructor(
    private readonly index: MessageIndex,
    private readonly log: Backing,
  ) {}

  adopt(id: number, row: Run): void {
    this.#rows.set(id, row);
  }

  save(id: number, definition: Definition): void {
    const text = Buffer.from(JSON.stringify(definition));
    const old = this.#rows.get(id);
    if (old !== undefined) this.index.removeRow(old);
    const row = this.index.createDefinition(id, text.length);
    this.#rows.set(id, row);
    this.log.addText(row, text);
  }

  remove(id: number): void {
    const row = this.#rows.get(id);
    if (row === undefined) return;
    this.#rows.delete(id);
    this.log.removed(row);
    this.index.removeRow(row);
  }
}
