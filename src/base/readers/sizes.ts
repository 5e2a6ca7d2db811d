import { wrong } from '../checks.js';
import { NUMBER, tidy } from './numbers.js';

const SIZE = new RegExp(`^(${NUMBER}) ?(?:([kmgt])(i?b?)|b|bytes?)?$`);

function bytesOf(text: string): number {
  const [, number, prefix, suffix] = SIZE.exec(tidy(text).toLowerCase()) ?? [];
  return Number(number) * (suffix === 'b' ? 1000 : 1024) ** ('kmgt'.indexOf(prefix) + 1);
}

/** Reads `64MiB`, `512Mi`, `1.5 GB` or a bare number of bytes. `M` alone is `MiB`. */
export function parseSize(name: string, size: string | number): number {
  const bytes = Math.floor(typeof size === 'number' ? size : bytesOf(size));
  if (Number.isSafeInteger(bytes) && bytes >= 1) return bytes;
  const comma = `${size}`.includes(',') ? ', with no comma' : '';
  throw wrong(name, `a size such as 4096, 512KiB or 64MiB${comma}`, size);
}
