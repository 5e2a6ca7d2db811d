import { readFile } from 'node:fs/promises';
import type { MaybePromise } from '../../base/maybe-promise.js';
import type { Broker } from '../../broker/broker.js';
import type { Part } from '../../protocol/parts.js';
import type { Grant } from '../grant.js';
import type { Metrics } from './metrics.js';

export interface Content {
  status?: number;
  type?: string;
  body: Part;
  headers?: Record<string, string>;
}

export interface Page {
  /** Served without the token. */
  readonly isOpen: boolean;
  render(grant: Grant | undefined): MaybePromise<Content>;
}

const DASHBOARD_FILE = /^\/dashboard\/([a-z-]+\.(js|css|svg))$/;
const TYPES: Record<string, string> = {
  html: 'text/html',
  js: 'text/javascript',
  css: 'text/css',
  svg: 'image/svg+xml',
};
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

function dashboardFile(name: string, extension: string): Page {
  const render = (): Promise<Content> =>
    readFile(new URL(`../../dashboard/${name}`, import.meta.url)).then(
      (body) => ({ body, type: `${TYPES[extension]}; charset=utf-8`, headers: { 'Content-Security-Policy': POLICY } }),
      () => ({ status: 404, type: 'text/plain', body: 'no such file' }),
    );
  return { isOpen: true, render };
}

/** The routes that only show something. Each loads its code when it is first asked for. */
export class Pages {
  readonly #byPath: Map<string, Page>;
  #metrics: Promise<Metrics> | undefined;

  constructor(broker: Broker, connections: () => number) {
    const spec = async (): Promise<Content> => ({ body: JSON.stringify((await import('./openapi.js')).describeApi()) });
    const metrics = async (grant: Grant | undefined): Promise<Content> => {
      const scope = grant?.scopeOfMetrics();
      this.#metrics ??= import('./metrics.js').then(({ Metrics }) => new Metrics(broker, connections));
      return (await this.#metrics).render(scope);
    };
    this.#byPath = new Map([
      ['/', dashboardFile('index.html', 'html')],
      ['/openapi.json', { isOpen: true, render: spec }],
      ['/metrics', { isOpen: false, render: metrics }],
    ]);
  }

  find(path: string): Page | undefined {
    const file = DASHBOARD_FILE.exec(path);
    return file === null ? this.#byPath.get(path) : dashboardFile(file[1], file[2]);
  }
}
