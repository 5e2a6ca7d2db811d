import { Alarm } from '../../../base/alarm.js';
import { systemCode } from '../../../base/errors.js';
import type { Disk } from './disk.js';

export const CHECK_MS = 300;

/** These say nothing about the files, and pushes into the open segment still work. */
const SHORTAGES = ['EMFILE', 'ENFILE', 'ENOMEM'];

/** Checks the disk's files on a timer until a check fails, and returns the way to stop. */
export function watchFiles(disk: Disk, onFailure: (cause: unknown) => void): () => void {
  let isStopped = false;
  const check = async (): Promise<void> => {
    try {
      await disk.check?.();
    } catch (error) {
      if (!isStopped && !SHORTAGES.includes(systemCode(error) ?? '')) return onFailure(error);
    }
    if (!isStopped) alarm.setIn(CHECK_MS);
  };
  const alarm = new Alarm(() => void check(), { holdsProcess: false }).setIn(CHECK_MS);
  return () => {
    isStopped = true;
    alarm.clear();
  };
}
