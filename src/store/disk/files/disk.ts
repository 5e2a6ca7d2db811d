/** All that the store does to its directory. Tests put a simulated disk behind it. */
export interface Disk {
  /** Throws if the files are not as the store left them. A disk that nothing else can reach needs none. */
  check?(): Promise<void>;
  /** The segments and the spares. */
  list(): Promise<{ name: string; size: number }[]>;
  /** Shorter than asked for at the end of the file. */
  read(name: string, offset: number, length: number): Promise<Buffer>;
  /** Fills `target` without leaving the event loop, and returns what it filled. Undefined unless the disk has lately been quick. */
  readNow?(name: string, offset: number, target: Buffer): Buffer | undefined;
  /** Creates the file if need be. With `durable`, the bytes survive a power cut, though the name may not yet. */
  write(name: string, offset: number, bytes: Buffer, durable: boolean): Promise<void>;
  sync(name: string): Promise<void>;
  /** Nothing more will be written to the file. */
  finish(name: string): Promise<void>;
  /** Makes creations, renames and removals durable. */
  syncDirectory(): Promise<void>;
  /** Durable. */
  truncate(name: string, size: number): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** A file that is not there is no error. */
  remove(name: string): Promise<void>;
  /** Makes a copy, unless one of that name exists. */
  keep(name: string, copy: string): Promise<void>;
  space(): Promise<{ free: number; total: number }>;
  close(): Promise<void>;
}

export function segmentName(number: number): string {
  return `${String(number).padStart(12, '0')}.zq`;
}

/** Undefined for a file that is not a segment. */
export function segmentNumber(name: string): number | undefined {
  return /^\d{12}\.zq$/.test(name) ? Number.parseInt(name, 10) : undefined;
}

export const SPARE_NAMES = ['spare-0', 'spare-1'];
export const UNFINISHED_SPARE = 'spare-new';
export const LOCK_NAME = /^lock-[0-9a-f]{12}$/;
