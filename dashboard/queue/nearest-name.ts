/** Two letters that have changed places, or a slip of that size. */
const MAX_DIFFERENCE = 2;

/** How many characters are left of the longer, once what both begin and end with is taken off. */
function difference(a: string, b: string): number {
  const shorter = Math.min(a.length, b.length);
  let [start, end] = [0, 0];
  while (start < shorter && a[start] === b[start]) start++;
  while (start + end < shorter && a.at(-1 - end) === b.at(-1 - end)) end++;
  return Math.max(a.length, b.length) - start - end;
}

/** The name that was most likely meant, if any is near enough. */
export function nearestName(typed: string, names: Iterable<string>): string | undefined {
  let [nearest, least]: [string | undefined, number] = [undefined, Math.min(MAX_DIFFERENCE + 1, typed.length)];
  for (const name of names) {
    const distance = difference(typed.toLowerCase(), name.toLowerCase());
    if (distance < least) [nearest, least] = [name, distance];
  }
  return nearest;
}
