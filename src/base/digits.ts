// V8 is slow to write a large number as text, and a reserve writes three for each message.

const THREE_DIGITS = Array.from({ length: 1000 }, (_, number) => `${number}`.padStart(3, '0'));

/** For a whole number below a billion, with zeros in front. */
export function nineDigitsOf(number: number): string {
  return THREE_DIGITS[(number / 1e6) | 0] + THREE_DIGITS[((number / 1e3) | 0) % 1000] + THREE_DIGITS[number % 1000];
}

/** For a whole number from 0 up to the largest safe one. */
export function digitsOf(number: number): string {
  const low = number % 1e9;
  return low === number ? `${number}` : (number - low) / 1e9 + nineDigitsOf(low | 0);
}
