import { durationOf } from '../../base/readers/durations.js';
import { formatDuration } from '../../base/units.js';
import { asReceived } from '../../client/codec.js';
import type { Meta } from '../../protocol/meta.js';
import { META } from '../../protocol/meta.js';
import type { Settings } from '../../protocol/settings.js';
import { wireMembers } from '../../protocol/wire.js';
import { stdout } from './standard-streams.js';

/** Writes to standard output, and syncs it if it is a file. False if its reader has gone. */
export async function print(text: string): Promise<boolean> {
  const isRead = await stdout.write(text);
  await stdout.sync();
  return isRead;
}

/** A string as itself, and any other message as its JSON. */
export function plainText(json: string): string {
  return json.startsWith('"') ? JSON.parse(json) : json;
}

/** The meta that a raw client has read, as the JSON that was pushed. */
export function jsonOfMeta(meta: Meta): string {
  return META.check('meta', asReceived(meta));
}

/** Controls, and the characters that break a line or reverse what follows them. */
const UNSAFE = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;
const MESSAGE_WIDTH = 200;

/** Text that cannot move the cursor or send a terminal commands. */
export function harmless(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\t' ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Confirms an action to a person. A script has the exit code. */
export function tellPerson(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`${harmless(text)}\n`);
}

/** Users' text as one cell of a table, cut to about `width`. */
export function cell(text = '-', width = Infinity): string {
  const shown = text.length > width ? `${text.slice(0, width - 1)}…` : text;
  return harmless(shown.toWellFormed().replace(/[\t\r\n]+/g, ' '));
}

export function cellOfMessage(json: string): string {
  return cell(plainText(json), MESSAGE_WIDTH);
}

/** One line of JSON, with the protocol's names and units. `value` is JSON already. */
export function lineOfEntry<Entry extends { value: string; meta?: Meta }>({ value, meta, ...fields }: Entry): string {
  const metaMember = meta === undefined ? '' : `,"meta":${jsonOfMeta(meta)}`;
  return lineOfMessage(`{${wireMembers(fields)}${metaMember},"value":${value}}`, true);
}

/** In UTC, to the second. */
export function timeText(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, 'Z');
}

/** Whether a queue is paused. The end of a timed pause does not lift `paused`. */
export function cellOfPause({ paused, pausedUntil }: Settings = {}): string {
  if (pausedUntil === undefined) return paused ? 'yes' : 'no';
  return `yes, ${paused ? 'also after' : 'until'} ${timeText(pausedUntil)}`;
}

/** As a flag would take it, with nothing rounded away. */
export function exactDuration(ms: number): string {
  const short = formatDuration(ms);
  if (durationOf(short) === ms) return short;
  return ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;
}

/** A message on one line: a string that would not stay one is printed as its JSON. */
export function lineOfMessage(json: string, asJson: boolean | undefined): string {
  const text = asJson ? json : plainText(json);
  const line = /[\r\n]/.test(text) || !text.isWellFormed() ? json : text;
  return `${process.stdout.isTTY ? harmless(line) : line}\n`;
}

/** A message and a NUL. A string that holds one itself is printed as its JSON. */
export function nulEndedMessage(json: string, asJson: boolean | undefined): string {
  const text = asJson ? json : plainText(json);
  const item = text.includes('\0') || !text.isWellFormed() ? json : text;
  return `${process.stdout.isTTY ? harmless(item) : item}\0`;
}

/** Columns two spaces apart; those from `firstNumeric` up to `lastNumeric` are aligned right. */
export function table(rows: string[][], firstNumeric: number, lastNumeric = Infinity): string {
  const widths = rows[0].map((_, column) => rows.reduce((width, row) => Math.max(width, row[column].length), 0));
  const pad = (cell: string, column: number): string =>
    column >= firstNumeric && column <= lastNumeric ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return rows.map((row) => `${row.map(pad).join('  ').trimEnd()}\n`).join('');
}

/** Rounded, with commas between the thousands. */
export function number(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export function perSecond(count: number, elapsedMs: number): string {
  const rate = (count / elapsedMs) * 1000;
  return rate < 10 ? rate.toFixed(1) : number(rate);
}

const REDRAW_MS = 250;
const LOG_MS = 5000;

/** A line of progress on standard error, if the work takes a while. Unless it `isLogged`, only a terminal gets it. */
export class Progress {
  done = 0;
  /** The part of the work that is done, if that is known. */
  fraction: number | undefined;
  /** Called at each drawing, so that its counts are of the same moment as `done`. */
  remark: (() => string) | undefined;
  readonly #verb: string;
  readonly #startedAt = performance.now();
  readonly #timer: NodeJS.Timeout | undefined;
  #isShown = false;

  constructor(verb: string, { isLogged = false } = {}) {
    const { isTTY } = process.stderr;
    this.#verb = verb;
    if (isTTY || isLogged) this.#timer = setInterval(() => this.#draw(), isTTY ? REDRAW_MS : LOG_MS).unref();
  }

  /** Makes way for other output. */
  clear(): void {
    if (this.#isShown) process.stderr.write('\r\x1b[K');
    this.#isShown = false;
  }

  note(text: string): void {
    this.clear();
    process.stderr.write(`${text}\n`);
  }

  /** The line gives way to `summary`. */
  end(summary?: string): void {
    clearInterval(this.#timer);
    this.clear();
    if (summary !== undefined && this.#timer !== undefined) this.note(summary);
  }

  #draw(): void {
    const elapsedMs = performance.now() - this.#startedAt;
    const parts = [`${number(this.done)} ${this.#verb}`, `${perSecond(this.done, elapsedMs)}/s`];
    const { fraction } = this;
    if (fraction)
      parts.push(
        `${Math.floor(fraction * 100)}%`,
        `${formatDuration(Math.ceil((elapsedMs * (1 / fraction - 1)) / 1000) * 1000)} left`,
      );
    if (this.remark) parts.push(this.remark());
    const [{ isTTY, columns }, text] = [process.stderr, parts.join(' · ')];
    process.stderr.write(isTTY ? `\r\x1b[K${text.slice(0, (columns || 80) - 1)}` : `${text}\n`);
    this.#isShown = isTTY;
  }
}
