import type { Figures } from './figures.js';

const PLOTTED = ['ready', 'leased', 'delayed', 'in', 'out', 'failures'] as const;
export type Plotted = (typeof PLOTTED)[number];

/** A time, and then the plotted figures. A time alone is a gap. JSON has null for NaN. */
export type Sample = [time: number, ...figures: (number | null)[]];

export const MAX_SAMPLES = 300;
const MAX_LATE_SECONDS = 10;
export const MAX_QUEUES = 1000;
/** That keeps within the browser's quota. */
const MAX_SAVED_QUEUES = 100;

export function columnOf(samples: Sample[], field: Plotted): (number | null)[] {
  return samples.map((sample) => sample[PLOTTED.indexOf(field) + 1] ?? null);
}

/** The recent past of as many queues as it has room for. Those that have been looked at come first. */
export class History {
  /** The one to be forgotten next is first. */
  #samples = new Map<string, Sample[]>();

  /** Makes room for a queue if need be. */
  view(name: string): Sample[] {
    const samples = this.#samples.get(name) ?? [];
    this.#samples.delete(name);
    this.#samples.set(name, samples);
    const [first] = this.#samples.keys();
    if (this.#samples.size > MAX_QUEUES) this.#samples.delete(first);
    return samples;
  }

  record(name: string, figures: Figures): void {
    if (!this.#samples.has(name) && this.#samples.size < MAX_QUEUES) this.#samples.set(name, []);
    const samples = this.#samples.get(name);
    const { time } = figures.sample;
    if (samples === undefined) return;
    const lastTime = samples.at(-1)?.[0] ?? -Infinity;
    // The clock has been set back. A smaller step back is only an older reading.
    if (lastTime > time + MAX_LATE_SECONDS) samples.length = 0;
    else if (lastTime >= time) return;
    const rounded = PLOTTED.map((field) =>
      Number.isNaN(figures[field]) ? null : Math.round(figures[field] * 10) / 10,
    );
    samples.push([time, ...rounded]);
    while (samples.length > MAX_SAMPLES) samples.shift();
  }

  /** Leaves a gap in every plot. */
  interrupt(): void {
    for (const samples of this.#samples.values()) {
      const last = samples.at(-1);
      if (last !== undefined && last.length > 1) samples.push([last[0] + 0.001]);
    }
  }

  serialize(): string {
    return JSON.stringify([...this.#samples].slice(-MAX_SAVED_QUEUES));
  }

  /** Takes what `serialize` gave, except for what is too old to plot. */
  restore(text: string, now: number): void {
    const saved: [string, Sample[]][] = JSON.parse(text);
    this.#samples = new Map(saved.map(([name, samples]) => [name, samples.filter(([at]) => at > now - MAX_SAMPLES)]));
    this.interrupt();
  }
}
