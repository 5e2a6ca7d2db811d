/** What has become of each message, by its serial number. */
export class Ledger {
  issued = 0;
  confirmed = 0;
  done = 0;
  #isConfirmed = new Uint8Array(2 ** 26);
  #timesDone = new Uint8Array(2 ** 26);
  #isDead = new Uint8Array(2 ** 26);

  confirm(serial) {
    this.confirmed++;
    this.#isConfirmed[serial] = 1;
  }

  markDone(serial) {
    if (this.#timesDone[serial] === 0) this.done++;
    this.#timesDone[serial] = Math.min(this.#timesDone[serial] + 1, 2);
  }

  markDead(serial) {
    this.#isDead[serial] = 1;
  }

  account() {
    const account = { confirmed: this.confirmed, done: this.done, doubled: 0, dead: 0, lost: 0 };
    for (let serial = 0; serial < this.issued; serial++) {
      account.doubled += this.#timesDone[serial] >> 1;
      account.dead += this.#isDead[serial];
      if (this.#isConfirmed[serial] && !this.#timesDone[serial] && !this.#isDead[serial]) account.lost++;
    }
    return account;
  }
}
