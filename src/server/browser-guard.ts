import type { IncomingHttpHeaders } from 'node:http';
import { isIPv4 } from 'node:net';
import { show } from '../base/checks.js';

export function isLoopback(host: string): boolean {
  if (isIPv4(host)) return host.startsWith('127.');
  return host === 'localhost' || host === '::1' || host === '[::1]' || /^::ffff:127\./.test(host);
}

function urlOf(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

/** Nobody else's name can be rebound to such an origin, so a browser's word that a request is from it holds behind any proxy. */
function isSecure({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || isLoopback(hostname);
}

/** Over plain HTTP, a page can have a browser send a GET with no header that says where it is from. */
export function isUnmarkedBrowser(headers: IncomingHttpHeaders): boolean {
  const isMarked = (headers.origin ?? headers.referer ?? headers['sec-fetch-site']) !== undefined;
  return !isMarked && /^Mozilla\/.* (AppleWebKit|Gecko)\//.test(headers['user-agent'] ?? '');
}

/** Keeps web pages away from the queue, whether they call across sites or rebind a name to loopback. */
export class BrowserGuard {
  readonly #onLoopback: boolean;
  readonly #allowed: Set<string | undefined>;
  #lastGoodHost: string | undefined;

  constructor(onLoopback: boolean, allowHosts: string[]) {
    this.#onLoopback = onLoopback;
    this.#allowed = new Set(allowHosts.map((host) => urlOf(`http://${host}`)?.hostname ?? host));
  }

  /** Why a request must be refused, if it must. */
  reasonToRefuse(
    host: string | undefined,
    { origin, referer, 'sec-fetch-site': site }: IncomingHttpHeaders,
  ): string | undefined {
    if (this.#onLoopback && host !== undefined && host !== this.#lastGoodHost) {
      const name = urlOf(`http://${host}`)?.hostname ?? '';
      if (!isLoopback(name) && !this.#allowed.has(name)) {
        return `the Host ${show(host)} is not this machine; behind a proxy, start the server with --allow-host`;
      }
      this.#lastGoodHost = host;
    }
    // Over plain HTTP, an image's request carries only a Referer.
    const source = origin ?? (site === undefined ? referer : undefined);
    const isOwn = site === undefined || site === 'same-origin' || site === 'none';
    return isOwn && this.#isOwn(source, host, site) ? undefined : 'a page from another site may not use this server';
  }

  #isOwn(source: string | undefined, host: string | undefined, site: string | string[] | undefined): boolean {
    if (source === undefined) return true;
    const url = urlOf(source);
    if (url === undefined) return false;
    if (site === 'same-origin' && isSecure(url)) return true;
    return url.host === urlOf(`${url.protocol}//${host}`)?.host || this.#allowed.has(url.hostname);
  }
}
