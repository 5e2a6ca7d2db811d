import type { MaybePromise } from '../../../base/maybe-promise.js';
import type { ExportPart } from '../../../protocol/listing.js';
import type { QueueScope } from '../../queue-scope.js';
import {
  type ExportPage,
  type Import,
  type Imported,
  MAX_NAMES,
  type NamesPage,
  type Transfer,
} from '../../transfer.js';
import type { Components } from '../components.js';
import { MARKS_PREFIX } from '../index/done-keys.js';
import type { Operations } from '../operations.js';
import { Exporting } from './exporting.js';
import { Importing } from './importing.js';

/** `export` and `import` for the memory store and the disk store. */
export class EngineTransfer implements Transfer {
  constructor(
    private readonly components: Components,
    private readonly operations: Operations,
  ) {}

  /** In order of name. The cursor is the last name. */
  names(after: string | undefined, scope: QueueScope | undefined): MaybePromise<NamesPage> {
    return this.operations.run([], () => {
      const { index, schedules } = this.components;
      const all = new Set([...index.limits.keys(), ...schedules.queues.keys(), ...index.done.queues()]);
      for (const { name, size } of index.queues.values()) if (size > 0) all.add(name);
      const isLeft = (name: string): boolean => name > (after ?? '') && !name.startsWith(MARKS_PREFIX);
      const left = [...all].filter((name) => isLeft(name) && scope?.has(name) !== false).sort();
      return { names: left.slice(0, MAX_NAMES), next: left.length > MAX_NAMES ? left[MAX_NAMES - 1] : undefined };
    });
  }

  export(queue: string, part: ExportPart, after: string | undefined): MaybePromise<ExportPage> {
    return this.operations.run([queue], () => new Exporting(this.components, queue).page(part, after));
  }

  import(queue: string, given: Import): MaybePromise<Imported> {
    return this.operations.run([queue], () => new Importing(this.components, queue).store(given));
  }
}
