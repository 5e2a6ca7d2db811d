// The readers in this folder serve flags, variables, the dashboard and HTTP queries. Each gives undefined for text that
// it cannot read, so that its caller can say what is expected there, and throws where it can name a cause.
import { show } from '../checks.js';
import { refusal } from '../errors.js';

/** The source of a pattern for a number with no sign, in lower case. */
export const NUMBER = String.raw`(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?`;

/** No value that people type is longer, and the patterns stay quick. */
const MAX_LENGTH = 200;

/** With single plain spaces, and none at either end. */
export function tidy(text: string): string {
  const tidied = String(text).replace(/\s+/g, ' ').trim();
  return tidied.length > MAX_LENGTH ? '' : tidied;
}

export function ambiguous(name: string, text: string, cause: string): Error {
  return refusal('invalid', `${name} ${show(text)} is ambiguous: ${cause}`);
}

/** Underscores may separate the digits, and commas or spaces the thousands. */
export function readInteger(text: string): number | undefined {
  const tidied = tidy(text);
  return /^[+-]?(\d[\d_]*|[1-9]\d{0,2}([, ]\d{3})+)$/.test(tidied) ? Number(tidied.replace(/[_, ]/g, '')) : undefined;
}
