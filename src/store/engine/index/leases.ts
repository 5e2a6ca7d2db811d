import { writeDigits } from '../../../base/digits.js';
import { mix } from '../../../base/hash-index.js';
import { NONE } from '../../../base/table.js';
import { type IdLookup, SERIALS, serialOf } from './id-lookup.js';
import { LEASED, type Run, type Runs } from './runs.js';

const NONCE_DIGITS = 9;
export const MAX_RECEIPT_LENGTH = NONCE_DIGITS + 10;
const NONCES = 10 ** NONCE_DIGITS;

function numberAt(text: string, from: number, to: number): number {
  let number = 0;
  for (let at = from; at < to; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit >>> 0 > 9) return -1;
    number = number * 10 + digit;
  }
  return number;
}

export function newSeed(): number {
  return (Math.random() * SERIALS) | 0;
}

/**
 * The leased messages, by receipt. A receipt is a nonce and the low bits of the message's id. The nonce
 * follows from the id and a seed that each `reserve` draws, so a mistyped receipt matches no other
 * delivery, and one record on disk is enough to bring back the receipts of many messages.
 */
export class Leases {
  #wantedNonce = 0;

  constructor(
    private readonly runs: Runs,
    private readonly ids: IdLookup,
  ) {}

  serialOf(run: Run): number {
    return serialOf(this.runs.id.get(run));
  }

  nonceOf(run: Run): number {
    const high = Math.floor(this.runs.id.get(run) / SERIALS) | 0;
    return (mix(mix(this.runs.seed.get(run) ^ high) ^ this.serialOf(run)) >>> 2) % NONCES;
  }

  /** Returns where it ends. */
  writeReceipt(run: Run, target: Buffer, at: number): number {
    return writeDigits(this.serialOf(run), 1, target, writeDigits(this.nonceOf(run), NONCE_DIGITS, target, at));
  }

  find(receipt: string): Run {
    if (receipt.length <= NONCE_DIGITS || receipt.length > MAX_RECEIPT_LENGTH) return NONE;
    const serial = numberAt(receipt, NONCE_DIGITS, receipt.length);
    return serial >= 0 && serial < SERIALS ? this.findBy(numberAt(receipt, 0, NONCE_DIGITS), serial) : NONE;
  }

  findBy(nonce: number, serial: number): Run {
    this.#wantedNonce = nonce;
    return this.ids.filedUnder(serial, this.#matches);
  }

  readonly #matches = (run: Run): boolean =>
    this.runs.state.get(run) === LEASED && this.nonceOf(run) === this.#wantedNonce;
}
