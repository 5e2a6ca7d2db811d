import type { ServerOptions } from './options.js';

/** A running server. */
export interface Server extends AsyncDisposable {
  /** Where clients connect: the native listener, or the HTTP one if it runs alone. */
  readonly url: string;
  /** Undefined with `method: 'native'`. */
  readonly httpUrl: string | undefined;
  /** Ends waiting requests, sends the last replies and closes the store. */
  close(): Promise<void>;
}

/**
 * Starts a server in this process.
 *
 * @example
 * const server = await createServer({ port: 0, httpPort: 0 });
 * const client = createClient(server.url);
 */
export function createServer(
  options?: ServerOptions & { method?: 'http' },
): Promise<Server & { readonly httpUrl: string }>;
/** Starts a server in this process. With `method: 'native'` it has no `httpUrl`. */
export function createServer(options?: ServerOptions): Promise<Server>;
export async function createServer(options: ServerOptions = {}): Promise<Server> {
  // Loaded here, so that a program that only uses a queue or a client does not pay for it.
  return (await import('./start.js')).startServer(options);
}
