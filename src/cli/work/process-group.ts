import { pause } from '../../base/abort.js';
import { systemCode } from '../../base/errors.js';

export const HAS_PROCESS_GROUPS = process.platform !== 'win32';
const KILL_AFTER_MS = 2000;
/** A zombie that nobody reaps stays in its group for ever, so the wait after SIGKILL has a bound. */
const KILL_WAIT_MS = 500;
const CHECK_MS = 10;

const running = new Set<ProcessGroup>();

/** A job's process and all that it started. Until `forget` is called, it does not outlive this process. */
export class ProcessGroup {
  #stopped: Promise<void> | undefined;
  #killedAt: number | undefined;

  constructor(private readonly leader: number) {
    // First in line, as another listener may end the process by a signal.
    if (running.size === 0) process.prependListener('exit', killGroups);
    running.add(this);
  }

  /** Sends SIGTERM, and SIGKILL to what is left after a while. Resolves once the group has ended. */
  stop(): Promise<void> {
    this.#stopped ??= this.#stop();
    return this.#stopped;
  }

  /** Waits for a stop that has begun. What a job leaves behind when it ends by itself is left alone. */
  async forget(): Promise<void> {
    if (this.#stopped !== undefined) await this.#stopped;
    running.delete(this);
    if (running.size === 0) process.off('exit', killGroups);
  }

  kill(): void {
    this.#killedAt ??= performance.now();
    this.#send('SIGKILL');
  }

  /** False if the group has no member left. */
  #send(signal: NodeJS.Signals | 0): boolean {
    try {
      return process.kill(HAS_PROCESS_GROUPS ? -this.leader : this.leader, signal);
    } catch (error) {
      return systemCode(error) !== 'ESRCH';
    }
  }

  async #stop(): Promise<void> {
    this.#send('SIGTERM');
    for (const killAt = performance.now() + KILL_AFTER_MS; this.#send(0); await pause(CHECK_MS)) {
      const now = performance.now();
      if (this.#killedAt !== undefined && now - this.#killedAt >= KILL_WAIT_MS) return;
      if (now >= killAt) this.kill();
    }
  }
}

/** Stops every running job, and resolves once all have ended. */
export async function stopGroups(): Promise<void> {
  await Promise.all([...running].map((group) => group.stop()));
}

/** Sends SIGKILL to every running job. */
export function killGroups(): void {
  for (const group of running) group.kill();
}
