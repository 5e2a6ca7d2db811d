import { ApiError, type Greeting, hasToken, setToken, UNREACHABLE } from './api.js';
import { byId, setText } from './dom.js';

const login = byId('login');
const token = byId<HTMLInputElement>('token');

function showState(state: 'live' | 'locked' | 'down', label: string, problem = ''): void {
  document.body.dataset.state = state;
  setText(byId('state'), label);
  setText(byId('problem'), problem);
}

export function showConnected({ version, store, order }: Greeting): void {
  showState('live', 'Live');
  setText(byId('about'), `${version} · ${store} store · ${order.toUpperCase()}`);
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
  showState('locked', 'Token needed');
  setText(byId('login-outcome'), hasToken() ? 'The server refused that token.' : '');
  setToken(undefined);
  byId('app').hidden = true;
  login.hidden = false;
  token.focus();
  return false;
}

export function enableLogin(onToken: () => void): void {
  login.addEventListener('submit', (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    token.value = '';
    onToken();
  });
}
