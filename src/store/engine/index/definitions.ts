import type { Settings } from '../../../protocol/settings.js';
import type { Schedule } from '../../schedules.js';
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

/** Keeps settings and schedules for a backing that outlives the process. Each has an id, as a message does. */
export interface Definitions {
  /** Takes over a row that a log has given. */
  adopt(id: number, row: Run): void;
  save(id: number, definition: Definition): void;
  remove(id: number): void;
}
