import { matcherOfCause } from '../../protocol/causes.js';

/** Which dead letters are meant. All that is given must hold. */
export interface Filter {
  /** Plain text that the error contains, in any case. */
  readonly error?: string;
  readonly cause?: string;
}

/** Lower case alone would not do, since that of Σ depends on its place in a word. */
function withoutCase(text: string): string {
  return text.toLowerCase().toUpperCase();
}

/** A letter with no error has the empty one. */
export function matcherOf({ error: text, cause }: Filter): (error: string) => boolean {
  const wanted = text === undefined ? undefined : withoutCase(text);
  const isOfCause = cause === undefined ? undefined : matcherOfCause(cause);
  return (error) => (wanted === undefined || withoutCase(error).includes(wanted)) && (isOfCause?.(error) ?? true);
}
