import { fileURLToPath } from 'node:url';
import { integerIn, oneOf, show, wrong } from '../base/checks.js';
import { refusal } from '../base/errors.js';
import {
  checkQueueName,
  DEFAULT_HOST,
  DEFAULT_HTTP_PORT,
  DEFAULT_PORT,
  METHODS,
  type Method,
} from '../protocol/names.js';

export interface NetworkAddress {
  readonly kind: Method;
  readonly tls: boolean;
  readonly host: string;
  readonly port: number;
}

export type Address =
  | NetworkAddress
  | { readonly kind: 'unix'; readonly path: string }
  | { readonly kind: 'local'; readonly directory: string | undefined };

interface Target {
  readonly addresses: Address[];
  readonly queue: string | undefined;
}

const URL_FORMS = 'zenq://HOST:PORT/QUEUE, zenqs://, http://, https://, unix:PATH, memory: or file:DIR';

/** The address as a URL with no queue, for messages and for comparing. */
export function labelOf(address: Address): string {
  if (address.kind === 'unix') return `unix:${address.path}`;
  if (address.kind === 'local') return address.directory === undefined ? 'memory:' : `file:${address.directory}`;
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  return `${address.kind === 'native' ? 'zenq' : 'http'}${address.tls ? 's' : ''}://${host}:${address.port}`;
}

function networkAddress(
  kind: Method,
  tls: boolean,
  host: string | undefined,
  port: number | undefined,
): NetworkAddress {
  const usualPort = kind === 'http' ? DEFAULT_HTTP_PORT : DEFAULT_PORT;
  return { kind, tls, host: host || DEFAULT_HOST, port: integerIn('the port', port ?? usualPort, 1, 65_535) };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw wrong('the queue in a URL', 'percent-encoded', text);
  }
}

function noCredentials(): Error {
  return refusal('invalid', 'a URL takes no user or password; pass the token on its own');
}

function addressesOf(scheme: string, authority: string): Address[] {
  if (authority.includes('@')) throw noCredentials();
  return authority.split(',').map((part) => {
    const match = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*))(?::(\d+))?$/.exec(part);
    if (match === null) throw wrong('an address', 'HOST or HOST:PORT', part);
    const port = match[3] === undefined ? undefined : Number(match[3]);
    return networkAddress(
      scheme.startsWith('http') ? 'http' : 'native',
      scheme.endsWith('s'),
      match[1] ?? match[2],
      port,
    );
  });
}

// Not `new URL`, which would fold a queue named `..` away and takes one host only.
function parseUrl(url: string): Target {
  const [, rawScheme = '', rest, query] = /^([a-zA-Z]+):([^?]*)(?:\?(.*))?$/s.exec(url) ?? [];
  const scheme = rawScheme.toLowerCase();
  // A password with a slash in it would otherwise be shown as a wrong address.
  if (/^(zenq|http)s?:\/\/[^/[]*:(?!\d*([/?,]|$))[^@]*@/i.test(url)) throw noCredentials();
  const parameters = new URLSearchParams(query);
  const queue = parameters.get('queue') ?? undefined;
  for (const name of parameters.keys()) if (name !== 'queue') throw wrong('a parameter of a URL', '"queue"', name);

  if (scheme === 'memory' && /^\/*$/.test(rest)) return { addresses: [{ kind: 'local', directory: undefined }], queue };
  if ((scheme === 'unix' || scheme === 'file') && rest !== '') {
    const path = rest.startsWith('///') ? fileURLToPath(`file:${rest}`) : rest.replace(/^\/\//, '');
    return { addresses: [scheme === 'unix' ? { kind: 'unix', path } : { kind: 'local', directory: path }], queue };
  }
  const network = /^(zenq|http)s?$/.test(scheme) ? /^\/\/([^/]*)\/?(.*?)\/?$/s.exec(rest) : null;
  if (network === null) throw wrong('the URL', URL_FORMS, url.replace(/\/\/.*@/s, '//'));
  return { addresses: addressesOf(scheme, network[1]), queue: network[2] === '' ? queue : decode(network[2]) };
}

/** The servers and the queue that one URL or several name. */
export function targetOfUrls(urls: string | readonly string[]): Target {
  const list = [urls].flat();
  if (list.length === 0 || list.some((url) => typeof url !== 'string')) throw wrong('the URL', URL_FORMS, urls);
  const targets = list.flatMap((url) => url.split(/,\s*(?=(?:zenq|http)s?:\/\/)/)).map(parseUrl);
  const addresses = targets.flatMap((target) => target.addresses);
  const queues = new Set(targets.flatMap(({ queue }) => (queue === undefined ? [] : [checkQueueName(queue)])));
  if (queues.size > 1) throw refusal('invalid', 'the URLs name different queues');
  if (addresses.length > 1 && addresses.some(({ kind }) => kind === 'local')) {
    throw refusal('invalid', 'memory: and file: cannot be one of several addresses');
  }
  return { addresses, queue: [...queues][0] };
}

/** What is likely to be a slip in a valid URL. Programs may rely on such names, so it gets only a warning. */
export function doubtAbout({ addresses, queue = '' }: Target): string | undefined {
  const spaced = [queue, ...addresses.map(labelOf)].find((name) => name !== name.trim());
  if (spaced !== undefined) return `names ${show(spaced)}, which has white space at an end`;
  const meant = /^queues\/([^/]+)/.exec(queue)?.[1];
  return (
    meant &&
    `names the queue ${show(queue)}; /queues/ is only for HTTP routes, so for ${show(meant)} end it with /${meant}`
  );
}

/** The server that `method`, `host` and `port` name in place of a URL. */
export function targetOfParts({
  method = 'native',
  host,
  port,
}: {
  method?: Method;
  host?: string;
  port?: number;
}): Target {
  if (host !== undefined && typeof host !== 'string') throw wrong('host', 'a string', host);
  return { addresses: [networkAddress(oneOf('method', method, METHODS), false, host, port)], queue: undefined };
}
