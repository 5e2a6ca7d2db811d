import { show } from './checks.js';
import { messageOf, refusal } from './errors.js';

function stringify(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch (error) {
    throw refusal('invalid', `the message cannot be written as JSON: ${messageOf(error)}`);
  }
}

/** The JSON text of a message. Refuses one that JSON would drop or turn into `null`. */
export function encodeMessage(value: unknown): string {
  const text = stringify(value);
  if (text === undefined || (text === 'null' && value !== null)) {
    throw refusal('invalid', `JSON cannot carry ${show(value)} as a message`);
  }
  return text;
}

function isPlainlySafe(value: unknown): boolean {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return true;
    case 'number':
      return Number.isFinite(value);
    case 'object':
      return value === null || ((value as { toJSON?: unknown }).toJSON === undefined && !(value instanceof Number));
    default:
      return false;
  }
}

/** The JSON texts of messages, joined by commas. */
export function encodeMessages(values: readonly unknown[]): string {
  for (let i = 0; i < values.length; i++) {
    if (!isPlainlySafe(values[i])) return Array.from(values, encodeMessage).join(',');
  }
  // One call for the whole array is several times faster than one for each element.
  return (stringify(values) as string).slice(1, -1);
}
