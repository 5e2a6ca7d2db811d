import { onNextTurn } from '../../../dist/base/event-loop.js';
import { isPinned } from '../../../dist/protocol/parts.js';
import { reportViolation } from './violations.js';

/** As a byte it is not UTF-8, and as an offset it lies past every end. */
export const GARBAGE = -1;

/** A buffer can be cut into millions of views. Those past this many are not kept track of. */
export const MAX_WATCHED_VIEWS = 64;

/** Taken before a test can fake it. */
export const { nextTick } = process;

const trapsByMessage = new Map();
const allTraps = new Set();

/** A prototype that reports every use of a property or a method. Reading by index cannot be trapped. */
function trapFor(message, prototype) {
  if (!trapsByMessage.has(message)) trapsByMessage.set(message, new Map());
  const traps = trapsByMessage.get(message);
  if (!traps.has(prototype)) {
    const get = (target, key, receiver) => {
      reportViolation(message);
      return Reflect.get(target, key, receiver);
    };
    traps.set(prototype, new Proxy(Object.create(prototype), { get }));
    allTraps.add(traps.get(prototype));
  }
  return traps.get(prototype);
}

/** A view can be in two lifetimes, as a line is, and has then ended with the first. */
function mayEnd(view) {
  return !allTraps.has(Object.getPrototypeOf(view)) && !isPinned(view);
}

/** Views that stop being valid together. From then on, using one is reported, unless a write has pinned its memory. */
export class Lifetime {
  #message;
  #watched = new Set();
  #overwritten = new Set();
  #subarraysLeft = MAX_WATCHED_VIEWS;

  constructor(message) {
    this.#message = message;
  }

  /** Its subarrays end with it. */
  watch(view) {
    this.#watched.add(view);
    view.subarray = (start, end) => {
      const part = Object.getPrototypeOf(view).subarray.call(view, start, end);
      return this.#watched.has(view) && this.#subarraysLeft-- > 0 ? this.watch(part) : part;
    };
    return view;
  }

  /** For memory that its owner is free to use again. Overwriting it also reaches the views that are not watched. */
  overwrite(view) {
    this.#overwritten.add(view);
    return view;
  }

  watchAndOverwrite(view) {
    return this.watch(this.overwrite(view));
  }

  /** For memory that has a new use already. */
  spare(view) {
    this.#overwritten.delete(view);
    return view;
  }

  end() {
    for (const view of this.#overwritten) if (mayEnd(view)) view.fill(GARBAGE);
    for (const view of this.#watched)
      if (mayEnd(view)) Object.setPrototypeOf(view, trapFor(this.#message, Object.getPrototypeOf(view)));
    this.#overwritten.clear();
    this.#watched.clear();
  }
}

let ofThisTurn;

/** The lifetime that ends when the event loop turns. */
export function thisTurn() {
  if (ofThisTurn === undefined) {
    ofThisTurn = new Lifetime("a store's bytes were used after the event loop had turned");
    onNextTurn(() => {
      ofThisTurn.end();
      ofThisTurn = undefined;
    });
  }
  return ofThisTurn;
}
