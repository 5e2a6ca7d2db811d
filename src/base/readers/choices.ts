import { tidy } from './numbers.js';

/** The choice that the text names, in any case. */
export function readChoice<T extends string>(text: string, choices: readonly T[]): T | undefined {
  const word = tidy(text).toLowerCase();
  return choices.find((choice) => choice === word);
}
