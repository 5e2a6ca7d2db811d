import type { IncomingMessage } from 'node:http';

const TARGET = /^(?:https?:\/\/([^/?]*))?([^?]*)(?:\?(.*))?$/is;

/** What a request asks for. A proxy may send a whole URL, whose host then stands in for the Host header. */
export function targetOf({ url = '/', headers }: IncomingMessage): {
  host: string | undefined;
  path: string;
  query: string;
} {
  if (url[0] === '/' && !url.includes('?')) return { host: headers.host, path: url, query: '' };
  const [, host = headers.host, path, query = ''] = TARGET.exec(url) as RegExpExecArray;
  return { host, path: path || '/', query };
}
