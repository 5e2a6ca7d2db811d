// Says whether the server answers and what the token may do, and signs in and out.
import type { Right, ServerInfo } from '../src/protocol/actions.js';
import { ApiError, hasToken, setToken } from './api/request.js';
import { byId, setText } from './ui/dom.js';

const LABELS = { unreachable: 'Server unreachable', unavailable: 'Store unavailable', proxy: 'Proxy problem' };

const login = byId('login');
const token = byId<HTMLInputElement>('token');
/** The latest failure of each read that is repeated, until it succeeds. */
const failures = new Map<string, Error>();

function showState(state: 'live' | 'locked' | 'down', label: string, problem = ''): void {
  document.body.dataset.state = state;
  setText(byId('state'), label);
  setText(byId('problem'), problem);
  byId('sign-out').hidden = !hasToken();
}

function askForToken(reason: string): void {
  setToken(undefined);
  failures.clear();
  showState('locked', 'Token needed');
  setText(byId('login-outcome'), reason);
  byId('app').hidden = true;
  login.hidden = false;
  token.focus();
}

/** Nothing is to be read until the user has given a token. */
export function isLocked(): boolean {
  return !login.hidden;
}

/** For a read that is no longer repeated. */
export function forgetFailure(read: string): void {
  failures.delete(read);
}

/** Takes what came of a read, and returns whether that is a reply to be shown. */
export function isAnswer<Reply>(read: string, result: Reply | Error | undefined): result is Reply {
  if (result === undefined || isLocked()) return false;
  if (result instanceof Error) failures.set(read, result);
  else failures.delete(read);
  const [error] = failures.values();
  const kind = error instanceof ApiError ? error.kind : 'refused';
  if (result instanceof ApiError && result.kind === 'token')
    askForToken(hasToken() ? 'The server refused that token.' : '');
  else if (error === undefined) showState('live', 'Live');
  else {
    const label = kind in LABELS ? LABELS[kind as keyof typeof LABELS] : 'Error';
    const isShown = !byId('app').hidden;
    showState('down', label, `${error.message}${isShown ? '\nRetrying. What is shown may be out of date.' : ''}`);
  }
  return !(result instanceof Error);
}

/** Hides the controls that the server would refuse. They have the class `needs-admin` or `needs-push`. */
export function showGreeting({ version, store, order, access }: ServerInfo): void {
  // A server with no access file lets its token do everything.
  const may = (right: Right): boolean => access?.may.some((own) => own === right || own === 'admin') ?? true;
  if (!may('read')) askForToken(`The token "${access?.name}" may not read, and the dashboard needs that right.`);
  document.body.classList.toggle('lacks-admin', !may('admin'));
  document.body.classList.toggle('lacks-push', !may('push'));
  for (const input of byId('setting-fields').querySelectorAll('input')) input.readOnly = !may('admin');
  setText(byId('about'), `${version} · ${store} store · ${order.toUpperCase()}${access ? ` · ${access.name}` : ''}`);
}

export function enableLogin(onToken: () => void): void {
  login.addEventListener('submit', (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    token.value = '';
    login.hidden = true;
    onToken();
  });
  byId('sign-out').addEventListener('click', () => {
    askForToken('');
    // That leaves nothing of the queues in the page.
    location.reload();
  });
}
