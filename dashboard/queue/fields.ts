// Reads what is typed into a field as the shell would, and checks it as the server will.
import { readDuration } from '../../src/base/readers/durations.js';
import { ambiguous } from '../../src/base/readers/numbers.js';
import type { ValueType } from '../../src/protocol/value-types.js';

export interface Field<T> {
  readonly label: string;
  /** What it must be, as the rest of a sentence. */
  readonly expected: string;
  readonly type: ValueType<T>;
  /** Undefined for text that it cannot read. It throws if it can name a cause. */
  read(label: string, text: string): unknown;
}

/** In milliseconds. A guess could delete messages, so a unit is needed and a capital M is refused. */
export function readPeriod(label: string, text: string): number | undefined {
  if (!Number.isNaN(Number(text))) throw ambiguous(label, text, 'it has no unit; write one, as in 10m, 12h or 7d');
  return readDuration(label, text);
}

/** Null for an empty field. An error names the field by its label, and never as the wire does. */
export function parseField<T>(text: string, { label, expected, type, read }: Field<T>): T | null | Error {
  if (text.trim() === '') return null;
  let value: unknown;
  try {
    value = read(label, text);
  } catch (error) {
    return new Error(`${(error as Error).message.replace(/^invalid: (.)/, (_, first) => first.toUpperCase())}.`);
  }
  try {
    return type.check(label, value);
  } catch {
    return new Error(`${label} must be ${expected}, or empty.`);
  }
}

/** Throws what is wrong with the field, and gives it the focus. */
export function readField<T>(input: HTMLInputElement, field: Field<T>): T | null {
  const value = parseField(input.value, field);
  if (!(value instanceof Error)) return value;
  input.focus();
  throw value;
}
