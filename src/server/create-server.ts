import type { ServerOptions } from './options.js';
import type { Server } from './start.js';

/**
 * Starts a server in this process.
 *
 * @example
 * const server = await createServer({ port: 0, httpPort: 0 });
 * const client = createClient(server.url);
 */
export function createServer(
  options?: ServerOptions & { method?: 'http' | undefined },
): Promise<Server & { readonly httpUrl: string }>;
/** Starts a server in this process. With `method: 'native'` it has no `httpUrl`. */
export function createServer(options?: ServerOptions): Promise<Server>;
export async function createServer(options: ServerOptions = {}): Promise<Server> {
  // Loaded here, so that a program that only uses a queue or a client does not pay for it.
  return (await import('./start.js')).startServer(options);
}
