// Reads the text of an access file. No message quotes a field: whatever its column, it may be a token.
import { messageOf } from '../../base/errors.js';
import { passes } from '../../base/passes.js';
import type { Right } from '../../protocol/actions.js';
import { checkQueueName, checkToken, isTextWithin, MAX_NAME_LENGTH } from '../../protocol/names.js';
import { toUtf8 } from '../../protocol/text.js';

export const RIGHTS: readonly Right[] = ['read', 'push', 'work', 'admin'];
export const ALL_QUEUES: readonly string[] = ['*'];

const MAX_LINES = 20_000;
const MAX_LINE_LENGTH = 16_384;
const MAX_TOKEN_NAME_LENGTH = 100;
const COLUMNS = 'a line has a name, a token, its rights, and then any queues';
const QUOTED = /^"(?:[^"\\]|\\.)*"/;

export interface Entry {
  readonly name: string;
  readonly token: string;
  /** In the order of `RIGHTS`. */
  readonly may: Right[];
  /** Patterns, for a `QueueScope`. */
  readonly queues: readonly string[];
}

interface Field {
  readonly text: string;
  readonly isQuoted: boolean;
}

/** What is left of a line. */
class Fields {
  #rest: string;

  constructor(line: string) {
    this.#rest = line.trim();
  }

  /** Once the fields have run out, the comment, if there is one. */
  get rest(): string {
    return this.#rest;
  }

  /** In a list, a comma ends a field as a space does. */
  next(isInList = false): Field | undefined {
    if (this.#rest === '' || this.#rest.startsWith('#')) return undefined;
    const isQuoted = this.#rest.startsWith('"');
    const written = (isQuoted ? QUOTED : isInList ? /^[^\s,]*/ : /^\S+/).exec(this.#rest)?.[0];
    if (written === undefined) throw new Error('a quote is not closed');
    const rest = this.#rest.slice(written.length);
    if (!(isInList ? /^($|[\s,])/ : /^($|\s)/).test(rest)) throw new Error('a closing quote needs a space after it');
    this.#rest = rest.trimStart();
    const text = isQuoted ? written.slice(1, -1).replace(/\\(["\\])/g, '$1') : written;
    if (/[\p{Cc}\uFFFD]/u.test(text))
      throw new Error('there is a control character, or a byte that is not UTF-8; save the file as UTF-8');
    return { text, isQuoted };
  }

  acceptCommas(): boolean {
    const hasComma = this.#rest.startsWith(',');
    this.#rest = this.#rest.replace(/^[\s,]+/, '');
    return hasComma;
  }
}

function rightNamed(text: string): Right | undefined {
  return RIGHTS.find((right) => right === text.toLowerCase());
}

function readToken(fields: Fields): string {
  const text = fields.next()?.text;
  if (text === undefined) throw new Error(`the token is missing; ${COLUMNS}`);
  if (text.split(',').every((word) => word === '' || rightNamed(word) !== undefined))
    throw new Error(`the name or the token is missing; ${COLUMNS}`);
  if (!passes(checkToken, text))
    throw new Error('the token must be 1 to 1024 printable ASCII characters, with no space at either end');
  return text;
}

function readRights(fields: Fields): Right[] {
  const given = new Set<Right>();
  do {
    const field = fields.next(true);
    if (field === undefined && given.size > 0) break;
    if (field === undefined) throw new Error(`the rights are missing; ${COLUMNS}`);
    for (const word of field.text.split(',')) {
      const right = rightNamed(word.trim());
      if (right === undefined)
        throw new Error('the third column must be read, push, work or admin, or several with commas between them');
      given.add(right);
    }
  } while (fields.acceptCommas());
  return RIGHTS.filter((right) => given.has(right));
}

function readQueues(fields: Fields): Field[] {
  const queues: Field[] = [];
  for (let field = fields.next(true); field !== undefined; field = fields.next(true)) {
    const { text, isQuoted } = field;
    if (!isQuoted && text.includes('#'))
      throw new Error('put a space before the # of a comment, and a queue with # in its name in double quotes');
    if (!isQuoted && /^['‘’“”„]/.test(text)) throw new Error('only straight double quotes can enclose a queue');
    if (text.slice(0, -1).includes('*')) throw new Error('a * can stand only at the end of a queue');
    if (text !== '*' && !passes(checkQueueName, text.replace(/\*$/, '')))
      throw new Error(`a queue must have 1 to ${MAX_NAME_LENGTH} characters`);
    queues.push(field);
    fields.acceptCommas();
  }
  return queues;
}

/** Undefined for a blank line or a comment. `doubt` hears of what is valid, but may have been meant otherwise. */
function entryOf(line: string, doubt: (text: string) => void): Entry | undefined {
  if (line.length > MAX_LINE_LENGTH) throw new Error(`a line may have at most ${MAX_LINE_LENGTH} characters`);
  const fields = new Fields(line);
  const name = fields.next()?.text;
  if (name === undefined) return undefined;
  const token = readToken(fields);
  const may = readRights(fields);
  if (name === '' || !isTextWithin(name, MAX_TOKEN_NAME_LENGTH))
    throw new Error(`the name must have 1 to ${MAX_TOKEN_NAME_LENGTH} characters`);
  const queues = readQueues(fields);
  const [first] = queues;
  if (first === undefined && /^#[^\s#]+$/.test(fields.rest))
    doubt('what begins with # is a comment, so this token has all queues; put a queue with # in double quotes');
  const lookalike = first === undefined || first.isQuoted ? undefined : rightNamed(first.text);
  if (lookalike !== undefined && !may.includes(lookalike) && !may.includes('admin'))
    doubt('the first queue has the name of a right; join rights with commas, or put the queue in double quotes');
  const patterns = [...new Set(queues.map(({ text }) => text))];
  return { name, token, may, queues: patterns.length === 0 || patterns.includes('*') ? ALL_QUEUES : patterns };
}

function linesOf(bytes: Buffer): string[] {
  try {
    return toUtf8(bytes, undefined)
      .toString()
      .replace(/(\r\n?|\n)$/, '')
      .split(/\r\n?|\n/, MAX_LINES + 1);
  } catch {
    throw new Error('line 1: the byte-order mark is not that of valid UTF-8 or UTF-16; save the file as UTF-8');
  }
}

/** A mistake is thrown. It and each of the `doubts` begin with the line's number. `adminToken` is that of `--token`. */
export function readEntries(bytes: Buffer, adminToken: string | undefined): { entries: Entry[]; doubts: string[] } {
  const lineOfToken = new Map<string, number>();
  const entries: Entry[] = [];
  const doubts: string[] = [];
  for (const [index, line] of linesOf(bytes).entries()) {
    try {
      if (index === MAX_LINES) throw new Error(`the file may have at most ${MAX_LINES} lines`);
      const entry = entryOf(line, (text) => doubts.push(`line ${index + 1}: ${text}`));
      if (entry === undefined) continue;
      if (entry.token === adminToken) throw new Error("the token is the server's own, which is an admin already");
      if (lineOfToken.has(entry.token)) throw new Error(`the token is also on line ${lineOfToken.get(entry.token)}`);
      lineOfToken.set(entry.token, index + 1);
      entries.push(entry);
    } catch (error) {
      throw new Error(`line ${index + 1}: ${messageOf(error)}`);
    }
  }
  const exposing = entries.find(({ name }) => name === adminToken || lineOfToken.has(name));
  if (exposing !== undefined)
    throw new Error(`line ${lineOfToken.get(exposing.token)}: the name is also a token, and names are logged`);
  return { entries, doubts };
}
