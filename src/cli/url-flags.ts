// URLs and the names of queues, as people type them. Whatever is valid as it stands keeps its meaning.
import { type Command, Option } from 'commander';
import { passes } from '../base/passes.js';
import { doubtAbout, targetOfUrls } from '../client/address.js';
import { checkQueueName, DEFAULT_HTTP_PORT } from '../protocol/names.js';
import { warnOfInput } from './warnings.js';

const HOST_AND_PORT = /^(?:\[[\da-f:.]+\]|[\w.-]*):(\d+)(?=[/,?]|$)/i;
const urlOptions = new WeakSet<Option>();

/** Without the white space at its ends, if it could not be used with it. */
function trimmed(flag: string, text: string, check: (text: string) => unknown): string {
  if (text === text.trim() || passes(check, text)) return text;
  const source = text.endsWith('\r') ? ', as from a file with CRLF line ends' : '';
  warnOfInput(`${flag} has white space at an end${source}; it is left out`);
  return text.trim();
}

function withScheme(url: string): string {
  const port = HOST_AND_PORT.exec(url)?.[1];
  if (port === undefined || passes(targetOfUrls, url)) return url;
  return `${Number(port) === DEFAULT_HTTP_PORT ? 'http' : 'zenq'}://${url}`;
}

/** It takes `HOST:PORT` too. */
export function urlFlag(flags: string, description: string): Option {
  const option = new Option(flags, description);
  urlOptions.add(option);
  const check = (text: string): unknown => targetOfUrls(withScheme(text));
  return option.argParser((text) => withScheme(trimmed(option.long as string, text, check)));
}

export function queueFlag(): Option {
  return new Option('-q, --queue <name>', 'the queue').argParser((text) => trimmed('--queue', text, checkQueueName));
}

/** Warns of each name that is valid, but is unlikely to be the one that was meant. */
export function warnOfDoubtfulNames(command: Command): void {
  const queue: string | undefined = command.getOptionValue('queue');
  const warn = (flag: string | undefined, doubt: string | undefined): void => {
    if (doubt !== undefined) warnOfInput(`${flag} ${doubt}`);
  };
  if (queue !== undefined && queue !== queue.trim()) warn('--queue', doubtAbout({ addresses: [], queue }));
  for (const option of command.options.filter((each) => urlOptions.has(each))) {
    const url = command.getOptionValue(option.attributeName());
    if (!passes(targetOfUrls, url)) continue;
    const target = targetOfUrls(url);
    warn(option.long, doubtAbout(queue === undefined ? target : { ...target, queue: undefined }));
  }
}
