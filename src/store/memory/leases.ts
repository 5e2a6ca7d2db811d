import type { Run } from './run.js';

const NONCE_DIGITS = 9;
/** Keeps the keys of the map small integers. */
const SERIALS = 2 ** 30;

function numberAt(text: string, from: number, to: number): number {
  let number = 0;
  for (let at = from; at < to; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit >>> 0 > 9) return -1;
    number = number * 10 + digit;
  }
  return number;
}

/**
 * The leased messages, by receipt. A receipt is a random nonce and a serial number, so that neither
 * a mistyped one nor one from before a restart matches another delivery.
 */
export class Leases {
  readonly #bySerial = new Map<number, Run>();
  #serial = Math.floor(Math.random() * SERIALS);

  grant(run: Run): void {
    do this.#serial = (this.#serial + 1) % SERIALS;
    while (this.#bySerial.has(this.#serial));
    run.serial = this.#serial;
    run.nonce = Math.floor(Math.random() * 10 ** NONCE_DIGITS);
    this.#bySerial.set(run.serial, run);
  }

  find(receipt: string): Run | undefined {
    if (receipt.length <= NONCE_DIGITS || receipt.length > NONCE_DIGITS + 10) return undefined;
    const run = this.#bySerial.get(numberAt(receipt, NONCE_DIGITS, receipt.length));
    return run?.nonce === numberAt(receipt, 0, NONCE_DIGITS) ? run : undefined;
  }

  holds(run: Run, serial: number): boolean {
    return this.#bySerial.get(serial) === run;
  }

  revoke(run: Run): void {
    this.#bySerial.delete(run.serial);
  }
}
