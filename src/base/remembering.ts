const MAX_REMEMBERED = 1000;

/** Remembers what `read` has made of short texts, for those that come again and again, such as a request's path. */
export function remembering<R>(read: (text: string) => R, maxLength = 256): (text: string) => R {
  const results = new Map<string, R>();
  return (text) => {
    const known = results.get(text);
    if (known !== undefined) return known;
    const result = read(text);
    if (results.size === MAX_REMEMBERED) results.clear();
    if (text.length <= maxLength) results.set(text, result);
    return result;
  };
}
