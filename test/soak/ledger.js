const MAX_SERIALS = 2 ** 26;

/** What has become of each message, by its serial number. */
export class Ledger {
  issued = 0;
  confirmed = 0;
  done = 0;
  #isConfirmed = new Uint8Array(MAX_SERIALS);
  #timesDone = new Uint8Array(MAX_SERIALS);
  #isDead = new Uint8Array(MAX_SERIALS);
  /** Who last did each, by process id, and when. */
  #doneBy = new Uint32Array(MAX_SERIALS);
  #doneAt = new Uint32Array(MAX_SERIALS);
  /** The runs that were followed by another. */
  #repeated = [];
  #excuses = [];

  confirm(serial) {
    this.confirmed++;
    this.#isConfirmed[serial] = 1;
  }

  markDone(serial, pid = 0) {
    if (this.#timesDone[serial] === 0) this.done++;
    else this.#repeated.push({ serial, pid: this.#doneBy[serial], at: this.#doneAt[serial] });
    this.#timesDone[serial] = Math.min(this.#timesDone[serial] + 1, 2);
    this.#doneBy[serial] = pid;
    this.#doneAt[serial] = performance.now();
  }

  markDead(serial) {
    this.#isDead[serial] = 1;
  }

  /** What was done between that time and now may be done again: by this worker, or without a `pid` by any. */
  excuse(from, pid) {
    this.#excuses.push({ from, to: performance.now(), pid });
  }

  account() {
    const isExcused = ({ pid, at }) =>
      this.#excuses.some((excuse) => (excuse.pid ?? pid) === pid && excuse.from <= at && at <= excuse.to);
    const unexcused = this.#repeated.filter((run) => !isExcused(run)).length;
    const account = { confirmed: this.confirmed, done: this.done, doubled: 0, unexcused, dead: 0, lost: 0 };
    for (let serial = 0; serial < this.issued; serial++) {
      account.doubled += this.#timesDone[serial] >> 1;
      account.dead += this.#isDead[serial];
      if (this.#isConfirmed[serial] && !this.#timesDone[serial] && !this.#isDead[serial]) account.lost++;
    }
    return account;
  }
}
