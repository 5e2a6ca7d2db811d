import type { Content } from './pages.js';

/** Unless it is given a path, HAProxy checks with `OPTIONS /`. */
export function isHealthCheck(method: string | undefined, path: string): boolean {
  return path === '/health' || path === '/health/' || (method === 'OPTIONS' && (path === '/' || path === '*'));
}

/** The reason may name files and hosts, so a page from another site is not shown it, nor a token that is limited to some queues. */
export function healthOf(trouble: string | undefined, showsReason: boolean): Content {
  if (trouble === undefined) return { body: '{"status":"ok"}' };
  return { status: 503, body: JSON.stringify({ status: 'unavailable', reason: showsReason ? trouble : undefined }) };
}
