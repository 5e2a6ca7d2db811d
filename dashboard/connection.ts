import { ApiError, type Greeting, hasToken, setToken, UNREACHABLE } from './api.js';
import { byId, setText } from './dom.js';
import { showRights } from './rights.js';

const login = byId('login');
const token = byId<HTMLInputElement>('token');

function showState(state: 'live' | 'locked' | 'down', label: string, problem = ''): void {
  document.body.dataset.state = state;
  setText(byId('state'), label);
  setText(byId('problem'), problem);
}

export function showConnected(greeting: Greeting): void {
  const { version, store, order, access } = greeting;
  showRights(greeting);
  showState('live', 'Live');
  setText(byId('about'), `${version} · ${store} store · ${order.toUpperCase()}${access ? ` · ${access.name}` : ''}`);
  login.hidden = true;
  byId('app').hidden = false;
}

/** Returns whether trying again can help; a missing token needs the user. */
export function showFailure(error: Error): boolean {
  const status = error instanceof ApiError ? error.status : undefined;
  if (status !== 401) {
    const label = status === UNREACHABLE ? 'Server unreachable' : status === 503 ? 'Store unavailable' : 'Error';
    const reason = error.message.replace(/^unavailable: |; try again$/g, '');
    showState('down', label, `${label}: ${reason}. Retrying; what is shown may be out of date.`);
    return true;
  }
  askForToken(hasToken() ? 'The server refused that token.' : '');
  return false;
}

export function askForToken(reason: string): void {
  showState('locked', 'Token needed');
  setText(byId('login-outcome'), reason);
  setToken(undefined);
  byId('app').hidden = true;
  login.hidden = false;
  token.focus();
}

export function enableLogin(onToken: () => void): void {
  login.addEventListener('submit', (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    token.value = '';
    onToken();
  });
}
