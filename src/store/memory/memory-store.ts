import { noTotals } from '../../protocol/stats.js';
import type { Budget } from '../budget.js';
import { Engine } from '../engine/engine.js';
import { MessageIndex } from '../engine/index/message-index.js';
import { Runs } from '../engine/index/runs.js';
import type { Store } from '../store.js';
import { MemoryBacking } from './memory-backing.js';

/** Queues that are kept only in this process's memory. */
export class MemoryStore extends Engine implements Store {
  readonly kind = 'memory';
  readonly trouble = undefined;
  readonly diskBytes = 0;

  constructor(budget: Budget) {
    const runs = new Runs();
    const backing = new MemoryBacking(runs, budget);
    super(new MessageIndex(runs, backing, budget), backing, noTotals());
  }
}
