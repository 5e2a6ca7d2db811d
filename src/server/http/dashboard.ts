// Serves the dashboard's files, and tells a person whose browser has asked for another path where they are.
import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { show } from '../../base/checks.js';
import type { Content, Page } from './pages.js';

const FILE = /^\/dashboard\/([a-z-]+\.(js|css|svg))$/;
const TYPES: Record<string, string> = {
  html: 'text/html',
  js: 'text/javascript',
  css: 'text/css',
  svg: 'image/svg+xml',
};
const POLICY = [
  "default-src 'none'",
  // The hash is that of the one script in index.html.
  "script-src 'self' 'sha256-aL0PR2uezqhZF7O1H2pXYOMxkgIVUthq0YbQZaoeTuc='",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');
const HEADERS = { 'Content-Security-Policy': POLICY, 'Cross-Origin-Resource-Policy': 'same-origin' };

function pageOf(name: string, extension: string): Page {
  const render = (): Promise<Content> =>
    readFile(new URL(`../../dashboard/${name}`, import.meta.url)).then(
      (body) => ({ body, type: `${TYPES[extension]}; charset=utf-8`, headers: HEADERS }),
      () => ({ status: 404, type: 'text/plain', body: 'no such file' }),
    );
  return { isOpen: true, render };
}

export function dashboardPageAt(path: string): Page | undefined {
  if (path === '/') return pageOf('index.html', 'html');
  const file = FILE.exec(path);
  return file === null ? undefined : pageOf(file[1], file[2]);
}

/** Browsers send both headers when a person opens an address. Some programs send the second. */
export function isNavigation({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && 'upgrade-insecure-requests' in headers && headers.accept?.startsWith('text/html') === true;
}

export function wrongPathOf(path: string): Content {
  const body = `ZenQueue was asked for the path ${show(path)}, but its dashboard is at "/".

If a proxy serves it under a path, the proxy must remove exactly that path.
In nginx, end both the location and the proxy_pass with a slash:

    location /zenqueue/ {
        proxy_pass http://127.0.0.1:3080/;
    }
`;
  return { status: 404, type: 'text/plain; charset=utf-8', body };
}
