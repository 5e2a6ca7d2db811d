const COMPACT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });

export function compact(value: number): string {
  return COMPACT.format(value);
}

export function count(value: number): string {
  return value < 1e6 ? value.toLocaleString('en-US') : compact(value);
}

export function plural(value: number, noun: string): string {
  return `${value.toLocaleString('en-US')} ${noun}${value === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  const step = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** step).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][step]}`;
}

export function age(seconds: number): string {
  for (const [unit, length] of Object.entries({ d: 86_400, h: 3600, min: 60 })) {
    if (seconds >= length) return `${Math.floor(seconds / length)} ${unit}`;
  }
  return `${Math.floor(seconds)} s`;
}

/** `time` is in seconds since 1970. */
export function fromNow(time: number): string {
  const seconds = time - Date.now() / 1000;
  if (Math.abs(seconds) < 1) return 'now';
  return seconds > 0 ? `in ${age(seconds)}` : `${age(-seconds)} ago`;
}

export function dateAndTime(time: number): string {
  const date = new Date(time * 1000);
  return date.toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'long' });
}

/** For a time to come, in little room: the time of day, or the date if it is a day or more away. */
export function timeOrDate(time: number): string {
  const isSoon = time - Date.now() / 1000 < 86_400;
  return new Date(time * 1000).toLocaleString(
    'en-GB',
    isSoon ? { timeStyle: 'short' } : { day: 'numeric', month: 'short' },
  );
}
