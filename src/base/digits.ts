/** Writes a whole number from 0 to 2^52, with zeros in front up to `minWidth`. Returns where it ends. */
export function writeDigits(number: number, minWidth: number, target: Buffer, at: number): number {
  // Each part fits in 31 bits, which V8 divides quickly.
  if (number >= 1e9) {
    const billions = Math.floor(number / 1e9);
    return writeDigits(number - billions * 1e9, 9, target, writeDigits(billions, 1, target, at));
  }
  let width = 1;
  for (let limit = 10; number >= limit; limit *= 10) width++;
  const end = at + Math.max(width, minWidth);
  for (let place = end - 1, rest = number | 0; place >= at; place--) {
    const tens = (rest / 10) | 0;
    target[place] = 0x30 + rest - tens * 10;
    rest = tens;
  }
  return end;
}
