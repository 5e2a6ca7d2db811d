// A broken rule is written to a file and not thrown, so that no `catch` can hide it, and a killed process has told of it.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';

/** Notes the first violation, with its stack. Later ones mostly follow from it. */
export function reportViolation(message) {
  const file = process.env.VIOLATION_FILE;
  if (!existsSync(file)) writeFileSync(file, new Error(message).stack);
}

/** Returns what this process or one of its children has reported since the last call. */
export function takeViolation() {
  const file = process.env.VIOLATION_FILE;
  if (!existsSync(file)) return undefined;
  const violation = readFileSync(file, 'utf8');
  rmSync(file);
  return violation;
}
