// How a job's command gets its message.
import { show } from '../../base/checks.js';
import { PermanentError } from '../../client/consumer/permanent-error.js';
import { UsageError } from '../exit.js';
import { findCode } from './scripts.js';

export interface Invocation {
  readonly command: string[];
  /** Its standard input. Without one, the message is only in the arguments. */
  readonly input?: string;
}

export type Invoke = (message: string) => Invocation;

/** Without `-I`: on standard input, and in place of each argument that is exactly `{}`. */
export function withMessageAsInput([program, ...args]: string[], warn: (text: string) => void): Invoke {
  // Scripts are full of braces, so only a single word is taken for a slip.
  const slip = [program, ...args].find((word) => word !== '{}' && /^[^\s()]*\{\}[^\s()]*$/.test(word));
  if (slip !== undefined)
    warn(
      `${slip} is passed as it is; only an argument that is exactly {} becomes the message. To replace it inside a word, use work -I {} -- …`,
    );
  return (message) => ({
    command: [program, ...args.map((arg) => (arg === '{}' ? message : arg))],
    input: `${message}\n`,
  });
}

/** With `-I`: wherever the placeholder stands. Throws if a message could become code. */
export function withMessageInPlace(words: string[], placeholder: string, warn: (text: string) => void): Invoke {
  if (placeholder === '') throw new UsageError('-I needs a placeholder, such as {}');
  const places = words.flatMap((word, at) => (word.includes(placeholder) ? [at] : []));
  if (places.length === 0)
    throw new UsageError(
      `no argument holds ${show(placeholder)}, and with -I the command gets the message in no other way`,
    );
  const { programs, code, options } = findCode(words);
  const risky = places.find((at) => code.has(at) || programs.has(at));
  if (risky !== undefined) {
    const problem = code.has(risky) ? 'looks like a script' : 'is what would be run';
    throw new UsageError(
      `${show(words[risky])} ${problem}, and a message must never become code.\n` +
        `Pass it as an argument of its own: work -I ${placeholder} -- sh -c 'echo "$1"' _ ${placeholder}\n` +
        `Or leave out -I, and read it from standard input. If that ${placeholder} is not meant for the message, give -I another placeholder.`,
    );
  }

  const leading = places.filter((at) => words[at].startsWith(placeholder));
  const couldBeCode = leading.some((at) => options.has(at));
  let mayWarn = code.size === 0 && leading.some((at) => !words.slice(0, at).includes('--'));
  const advice = `put -- before ${placeholder}, or write ./${placeholder} for a file`;
  const parts = words.map((word) => word.split(placeholder));
  return (message) => {
    if (message.includes('\0')) throw new PermanentError('the message holds a NUL, which no argument can');
    if (message.startsWith('-') && couldBeCode)
      throw new PermanentError(`the message begins with a dash, and as an option it could be code; ${advice}`);
    if (message.startsWith('-') && mayWarn) {
      mayWarn = false;
      warn(`a message begins with a dash, so the command may take it for an option; ${advice}`);
    }
    return { command: parts.map((between) => between.join(message)) };
  };
}
