import { ApiError } from '../api/request.js';
import { chosenQueue } from '../route.js';
import { byId, setText } from './dom.js';
import { withoutOverrides } from './format.js';

let afterChange = (): void => {};

export function onChange(listener: () => void): void {
  afterChange = listener;
}

export function textOfFailure(error: Error): string {
  const isInDoubt = error instanceof ApiError && error.kind === 'unreachable';
  return error.message + (isInDoubt ? ' It may have been done, so check before you try again.' : '');
}

export function showOutcome(result: string | Error, outcome = byId('outcome')): void {
  outcome.classList.toggle('failed', result instanceof Error);
  setText(outcome, withoutOverrides(result instanceof Error ? result.message : result));
}

/**
 * Makes an event listener that runs `act` on the chosen queue, one run at a time, and shows what came of it.
 * By default that is over the foot of the window, where it moves nothing.
 */
export function reporting(act: (queue: string) => Promise<string>, outcome?: HTMLElement): (event: Event) => void {
  // A flag and not `disabled`, which would drop the keyboard's focus.
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy || (event instanceof MouseEvent && event.detail > 1)) return;
    isBusy = true;
    const queue = chosenQueue();
    const control = event.currentTarget as HTMLElement;
    control.ariaBusy = 'true';
    showOutcome('', outcome);
    const result = await act(queue).catch((error: Error) => new Error(textOfFailure(error)));
    isBusy = false;
    control.ariaBusy = null;
    if (queue === chosenQueue()) showOutcome(result, outcome);
    else if (result instanceof Error) showOutcome(new Error(`${queue}: ${result.message}`));
    else if (result !== '') showOutcome(`${queue}: ${result}`);
    afterChange();
  };
}
