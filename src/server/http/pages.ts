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

/** The routes that only show something. Each loads its code when it is first asked for. */
export class Pages {
  readonly #byPath: Map<string, Page>;
  #metrics: Promise<Metrics> | undefined;

  constructor(broker: Broker, connections: () => number) {
    const spec = async (): Promise<Content> => ({ body: JSON.stringify((await import('./openapi.js')).describeApi()) });
    const metrics = async (grant: Grant | undefined): Promise<Content> => {
      grant?.require('/metrics', ['read'], undefined);
      const scope = grant?.scope;
      this.#metrics ??= import('./metrics.js').then(({ Metrics }) => new Metrics(broker, connections));
      return (await this.#metrics).render(scope);
    };
    this.#byPath = new Map([
      ['/openapi.json', { isOpen: true, render: spec }],
      ['/metrics', { isOpen: false, render: metrics }],
    ]);
  }

  find(path: string): Page | undefined {
    return this.#byPath.get(path);
  }
}
