import type { Right } from '../src/protocol/actions.js';
import type { Greeting } from './api.js';
import { byId } from './dom.js';

/** A server with no access file lets its token do everything. */
export function may({ access }: Greeting, right: Right): boolean {
  return access === undefined || access.may.includes(right) || access.may.includes('admin');
}

/** Hides the controls that the server would refuse. They have the class `needs-admin` or `needs-push`. */
export function showRights(greeting: Greeting): void {
  document.body.classList.toggle('lacks-admin', !may(greeting, 'admin'));
  document.body.classList.toggle('lacks-push', !may(greeting, 'push'));
  for (const input of byId('setting-fields').querySelectorAll('input')) input.readOnly = !may(greeting, 'admin');
}
