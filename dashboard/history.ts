import type { Figures } from './figures.js';

export interface Sample {
  time: number;
  /** Undefined where the plot has a gap. */
  figures?: Figures;
}

export const MAX_SAMPLES = 300;

/** The recent past of the queues in view. Those that leave the view are forgotten, which bounds the whole. */
export class History {
  #samples = new Map<string, Sample[]>();

  record(time: number, queues: Map<string, Figures>, followsGap: boolean): void {
    const kept = new Map<string, Sample[]>();
    for (const [name, figures] of queues) {
      const gap = followsGap ? [{ time: time - 0.001 }] : [];
      kept.set(name, [...this.of(name), ...gap, { time, figures }].slice(-MAX_SAMPLES));
    }
    this.#samples = kept;
  }

  of(name: string): Sample[] {
    return this.#samples.get(name) ?? [];
  }
}
