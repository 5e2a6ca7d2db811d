// One request to the server, and what its failure means. Most that can go wrong here is a proxy's doing.
import { TOKEN_HEADER } from '../../src/protocol/names.js';

/** Without a name and password, which `fetch` refuses in an address. */
export const BASE = location.origin + location.pathname;
/** Servers behind one proxy share an origin, and so their storage. */
const TOKEN_KEY = `zenqueue-token:${location.pathname}`;
/** A proxy may drop an empty header. */
const NO_TOKEN = '-';

/** With `unreachable`, a change may or may not have been made. `refused` is about that one request. */
type Kind = 'unreachable' | 'proxy' | 'token' | 'unavailable' | 'refused';

export class ApiError extends Error {
  constructor(
    readonly kind: Kind,
    message: string,
  ) {
    super(message);
  }
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

export function setToken(token: string | undefined): void {
  if (token === undefined) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
}

function errorOfProxy({ status, type }: Response): ApiError {
  if (type === 'opaqueredirect' || status === 401)
    return new ApiError('proxy', 'The proxy wants you to sign in, or redirects the request. Reload the page.');
  if (status === 413) return new ApiError('refused', 'The proxy takes less. In nginx, raise client_max_body_size.');
  const answered = `The proxy answered in place of ZenQueue, with HTTP ${status}.`;
  if (status >= 500 || status === 429)
    return new ApiError(
      'unreachable',
      `${answered} Check that ZenQueue runs, and that the proxy reaches its HTTP port.`,
    );
  return new ApiError('proxy', `${answered} It must pass on every GET and POST under ${location.pathname}.`);
}

function errorOfServer(reply: string): ApiError {
  const [, code, text] = /^(?:([a-z_]+): )?(.*)$/s.exec(reply) as RegExpExecArray;
  if (code === 'unauthorized' && /^(the Host|a page from another site)/.test(text)) {
    const advice = `Start ZenQueue with --allow-host ${location.hostname}`;
    return new ApiError('proxy', `The server does not know this address as its own. ${advice}`);
  }
  const needsToken = code === 'unauthorized' && /^this server needs its token|is no longer valid$/.test(text);
  const kind = needsToken ? 'token' : code === 'unavailable' ? code : 'refused';
  return new ApiError(kind, `${text.charAt(0).toUpperCase()}${text.slice(1)}.`);
}

/** Resolves to the text of a reply that says `success`. */
export async function post(action: string, body: string, timeoutMs: number): Promise<string> {
  const headers = { [TOKEN_HEADER]: sessionStorage.getItem(TOKEN_KEY) ?? NO_TOKEN };
  const signal = AbortSignal.timeout(timeoutMs);
  let response: Response;
  let text: string;
  try {
    response = await fetch(`${BASE}${action}/`, { method: 'POST', headers, body, signal, redirect: 'manual' });
    text = await response.text();
  } catch {
    throw new ApiError('unreachable', 'No answer came.');
  }
  if (text.startsWith('["success",')) return text;
  throw /^\["error:\w+",/.test(text) ? errorOfServer(String(JSON.parse(text)[1])) : errorOfProxy(response);
}
