import { integerIn } from '../../base/checks.js';
import { hasCode, messageOf } from '../../base/errors.js';
import { CLOSE_OBJECT, LF, OPEN_OBJECT, SPACE, TAB } from '../../protocol/ascii.js';
import { scanValue, wordsOf } from '../../protocol/scanner.js';
import { FILE_FORMAT } from './counts.js';
import { type Entry, entryOf, membersOf, type StoredEntry, type Terms } from './entries.js';
import { BadLine, wholeLines } from './file-lines.js';

const NOT_AN_EXPORT = 'the file was not written by zenqueue export; for a file of messages, use zenqueue push --json';

function isBlank(byte: number): boolean {
  return byte === SPACE || byte === TAB;
}

/** Reads an export's file, and says at which line it is wrong. */
export class FileReader {
  /** The `--order` of the server that it came from, once the first line has been read. */
  order: unknown;
  /** The number of the line that is being read. */
  #line = 1;
  #hasBegun = false;
  /** The last message's line up to its value, if the next may share its run. */
  #last: { prefix: Buffer; terms: Terms } | undefined;

  /** Many at a time. If a line is wrong, all that come before it are yielded first. */
  async *entries(chunks: AsyncIterable<Buffer>, maxLineBytes: number): AsyncGenerator<Entry[]> {
    let entries: Entry[] = [];
    try {
      for await (const lines of wholeLines(chunks, maxLineBytes)) {
        this.#readLines(lines, entries);
        yield entries;
        entries = [];
      }
    } catch (error) {
      yield entries;
      throw error instanceof BadLine ? new Error(`line ${this.#line} ${error.message}`) : error;
    }
    if (!this.#hasBegun) throw new Error('the file is empty; if it comes from zenqueue export, that has failed');
  }

  #readLines(lines: Buffer, entries: Entry[]): void {
    const words = wordsOf(lines);
    for (let from = 0; from < lines.length; this.#line++) {
      const lineFeed = lines.indexOf(LF, from);
      let start = from;
      let end = lineFeed < 0 ? lines.length : lineFeed;
      from = end + 1;
      while (start < end && isBlank(lines[start])) start++;
      while (start < end && isBlank(lines[end - 1])) end--;
      if (start === end) continue;
      const text = lines.subarray(start, end);
      const entry = this.#likeLast(lines, words, text, start) ?? this.#readOrExplain(text, lineFeed < 0);
      if (entry !== undefined) entries.push(entry);
    }
  }

  /** Most lines of a large backlog differ from the one before only in their value. */
  #likeLast(lines: Buffer, words: DataView, text: Buffer, start: number): StoredEntry | undefined {
    if (this.#last === undefined) return undefined;
    const { prefix, terms } = this.#last;
    const from = prefix.length;
    const to = text.length - 1;
    if (from >= to || text[to] !== CLOSE_OBJECT || isBlank(text[from])) return undefined;
    for (let at = 0; at < from; at++) if (text[at] !== prefix[at]) return undefined;
    if (scanValue(lines, words, start + from) !== start + to) return undefined;
    return { kind: 'stored', line: this.#line, text, terms, value: text.subarray(from, to) };
  }

  #readOrExplain(text: Buffer, isUnfinished: boolean): Entry | undefined {
    try {
      return this.#read(text);
    } catch (error) {
      if (!hasCode(error, 'invalid', 'too_large') && !(error instanceof SyntaxError)) throw error;
      const reason = /^(?:invalid|too_large): (.*)/s.exec(messageOf(error))?.[1];
      if (reason !== undefined) throw new BadLine(`cannot be imported: ${reason}`);
      if (isUnfinished && text[0] === OPEN_OBJECT) throw new BadLine('ends too soon; the file was cut short');
      if (this.#hasBegun) throw new BadLine('is not a JSON object; the file is damaged');
      const isSpreadOut = text.length === 1 && text[0] === OPEN_OBJECT;
      throw new Error(isSpreadOut ? 'the file must have one object on each line, as jq -c writes them' : NOT_AN_EXPORT);
    }
  }

  /** Undefined for the first line. */
  #read(text: Buffer): Entry | undefined {
    this.#last = undefined;
    const members = membersOf(text);
    const { zenqueue_export: format, order } = members.fields;
    this.order ??= order;
    if (!this.#hasBegun) return void this.#begin(format);
    if (format !== undefined) throw new BadLine('begins another export; import each file by itself');
    const entry = entryOf(members, text, this.#line);
    if (entry.kind === 'stored' && entry.terms.areSharable && entry.value !== undefined) {
      const valueAt = entry.value.byteOffset - text.byteOffset;
      if (valueAt + entry.value.length === text.length - 1)
        this.#last = { prefix: text.subarray(0, valueAt), terms: entry.terms };
    }
    return entry;
  }

  #begin(format: unknown): void {
    if (format === undefined) throw new Error(NOT_AN_EXPORT);
    if (integerIn('zenqueue_export', format, 1) > FILE_FORMAT)
      throw new Error(`the file has format ${format}, and this ZenQueue knows only ${FILE_FORMAT}; upgrade it`);
    this.#hasBegun = true;
  }
}
