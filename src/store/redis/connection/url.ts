import { refusal } from '../../../base/errors.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface RedisTarget {
  readonly topology: 'standalone' | 'sentinel' | 'cluster';
  readonly nodes: Address[];
  readonly tls: boolean;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly db: number;
  /** The name under which the sentinels know the primary. */
  readonly group: string | undefined;
  readonly sentinelUsername: string | undefined;
  readonly sentinelPassword: string | undefined;
}

export function nameOf({ host, port }: Address): string {
  return `${host}:${port}`;
}

/** The same with the sentinels' own credentials. */
export function sentinelsOf(target: RedisTarget): RedisTarget {
  return { ...target, db: 0, username: target.sentinelUsername, password: target.sentinelPassword };
}

const URL_SHAPE = /^redis(s?)(?:[-+](sentinel|cluster))?:\/\/(?:(.*)@)?([^/?@]+)((?:\/[^/?@]*)*)(?:\?([^@]*))?$/is;

/** No message repeats any of the URL, which may hold a password. */
function wrongUrl(reason: string): Error {
  return refusal('invalid', `--redis ${reason}`);
}

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw wrongUrl('has a % that is not part of a percent-encoding; write it as %25');
  }
}

/** Reads the value of `--redis`: one node, sentinels or a cluster. */
export function parseRedisUrl(url: string): RedisTarget {
  // Cut off first, since a password there may hold an @ too.
  const [, base, sentinelQuery] = /^(.*?)(?:\?(sentinel(?:Username|Password)=.*))?$/s.exec(url) as RegExpExecArray;
  const match = URL_SHAPE.exec(base);
  if (match === null) {
    throw wrongUrl(
      'must be redis://HOST:PORT/DB, redis-sentinel://HOST:PORT,…/NAME or redis-cluster://HOST:PORT,… (rediss for TLS)',
    );
  }
  const [, secure, kind = 'standalone', credentials = '', hosts, path, query = sentinelQuery] = match;
  const topology = kind.toLowerCase() as RedisTarget['topology'];
  const nodes = hosts.split(',').map((node) => {
    const [, ipv6, name, port = topology === 'sentinel' ? 26_379 : 6379] =
      /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(node) ?? [];
    if ((ipv6 ?? name) === undefined || Number(port) > 65_535)
      throw wrongUrl('has an address that is not HOST or HOST:PORT');
    return { host: ipv6 ?? name, port: Number(port) };
  });
  if (topology === 'standalone' && nodes.length > 1)
    throw wrongUrl('takes several addresses only with redis-sentinel:// or redis-cluster://');

  const segments = path.split('/').filter(Boolean);
  const group = topology === 'sentinel' ? decode(segments.shift()) : undefined;
  if (topology === 'sentinel' && group === undefined)
    throw wrongUrl("needs the primary's name: redis-sentinel://HOST:PORT/NAME");
  const [db = '0', ...extra] = segments;
  if (!/^\d+$/.test(db) || extra.length > 0) throw wrongUrl('must end in the number of a database, or in nothing');
  if (topology === 'cluster' && db !== '0') throw wrongUrl('cannot choose a database in a cluster');
  // Only in a web form does a + stand for a space.
  const parameters = new URLSearchParams(query?.replaceAll('+', '%2B'));
  if ([...parameters.keys()].some((name) => name !== 'sentinelUsername' && name !== 'sentinelPassword'))
    throw wrongUrl('takes no parameter but sentinelUsername and sentinelPassword; write an & in those as %26');

  const colon = credentials.indexOf(':');
  return {
    topology,
    nodes,
    tls: secure !== '',
    username: decode(credentials.slice(0, Math.max(colon, 0))),
    password: decode(credentials.slice(colon + 1)),
    db: Number(db),
    group,
    sentinelUsername: parameters.get('sentinelUsername') ?? undefined,
    sentinelPassword: parameters.get('sentinelPassword') ?? undefined,
  };
}
