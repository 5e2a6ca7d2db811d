import { formatSize } from '../../base/units.js';
import { HoldsNul, NotText } from './decode.js';

/** Something is wrong at a line of the input. All that came before has been yielded. */
export class InputError extends Error {
  constructor(line: number, problem: string, unit = 'line') {
    super(`${unit} ${line} ${problem}`);
  }
}

/** Nothing longer can be a message: it is the default size of a whole request. */
export const MAX_MESSAGE_LENGTH = 64 * 1024 * 1024;

const ENCODING_ADVICE = "name the file's encoding with --encoding, such as --encoding windows-1252";
const NUL_ADVICE = 'if NULs end the messages, as from find -print0, add -0; if it is UTF-16, add --encoding utf-16le';

export function tooLong(line: number): InputError {
  return new InputError(line, `begins a message of more than ${formatSize(MAX_MESSAGE_LENGTH)}`);
}

export function atLine(error: unknown, line: number): unknown {
  if (!(error instanceof NotText)) return error;
  const advice = error instanceof HoldsNul ? NUL_ADVICE : ENCODING_ADVICE;
  return new InputError(line, `${error.message}; ${advice}`);
}

/** The same text with LF for every CRLF and CR. A CR counts at once, so a slow pipe's line need not wait for the next byte. */
export async function* withLineFeeds(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let afterReturn = false;
  for await (const whole of texts) {
    if (whole === '') continue;
    const text: string = afterReturn && whole[0] === '\n' ? whole.slice(1) : whole;
    afterReturn = text.endsWith('\r');
    yield text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
  }
}

/** The lines that are not blank, in batches as they arrive. */
export async function* readLines(texts: AsyncIterable<string>): AsyncGenerator<string[]> {
  let partial = '';
  let linesRead = 0;
  // Joining files that each have a byte-order mark leaves one at the start of a line.
  const keep = (lines: string[]): string[] =>
    lines.filter((line) => line.trim() !== '').map((line) => (line[0] === '\ufeff' ? line.slice(1) : line));
  try {
    for await (const text of withLineFeeds(texts)) {
      const lines = text.split('\n');
      lines[0] = partial + lines[0];
      if (lines[0].length > MAX_MESSAGE_LENGTH) throw tooLong(linesRead + 1);
      partial = lines.pop() as string;
      linesRead += lines.length;
      yield keep(lines);
    }
  } catch (error) {
    throw atLine(error, linesRead + 1);
  }
  yield keep([partial]);
}

/** The texts between NULs, exactly as they are, in batches as they arrive. Empty ones are skipped. */
export async function* readNulSeparated(texts: AsyncIterable<string>): AsyncGenerator<string[]> {
  let partial = '';
  let count = 0;
  const atItem = (problem: string): InputError => new InputError(count + 1, problem, 'item');
  try {
    for await (const text of texts) {
      const items = text.split('\0');
      items[0] = partial + items[0];
      if (items[0].length > MAX_MESSAGE_LENGTH) throw atItem(`has more than ${formatSize(MAX_MESSAGE_LENGTH)}`);
      partial = items.pop() as string;
      count += items.length;
      yield items.filter((item) => item !== '');
    }
  } catch (error) {
    throw error instanceof NotText ? atItem(`${error.message}; ${ENCODING_ADVICE}`) : error;
  }
  if (count === 0 && partial.trimEnd().includes('\n'))
    throw new Error('the input has lines and no NUL; leave out -0, or end each message with a NUL');
  if (partial !== '') yield [partial];
}
