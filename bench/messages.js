/** An object whose JSON is 200 bytes long. Ids have seven digits. */
function job(index) {
  return {
    id: 1_000_000 + index,
    type: 'email.send',
    to: 'customer@example.com',
    attempts: 0,
    urgent: false,
    tags: ['billing', 'monthly'],
    body: 'Your invoice for this month is ready. Sign in to read it or to pay now.',
  };
}

const LARGE = 'All work and no play. '.repeat(3000).slice(0, 65_536);
const FOREIGN =
  'Счёт готов. 請求書の準備ができました。Η απόδειξη είναι έτοιμη. 😀 Überprüfen Sie sie, s’il vous plaît.';

const MAKERS = {
  a: () => 'a',
  job,
  large: (index) => ({ id: 1_000_000 + index, body: LARGE }),
  foreign: (index) => ({ id: 1_000_000 + index, body: FOREIGN }),
};

if (JSON.stringify(job(0)).length !== 200) throw new Error(`a job is ${JSON.stringify(job(0)).length} bytes, not 200`);

export function messagesOf(kind, count, from = 0) {
  return Array.from({ length: count }, (_, index) => MAKERS[kind](from + index));
}

/** Checks that each message of a run comes back exactly once. */
export class Tally {
  count = 0;
  #seen;

  constructor(total) {
    this.#seen = new Uint8Array(total);
  }

  get isComplete() {
    return this.count === this.#seen.length;
  }

  add(message) {
    const index = message === 'a' ? this.count : message.id - 1_000_000;
    if (this.#seen[index] !== 0)
      throw new Error(`unexpected or repeated message ${JSON.stringify(message).slice(0, 80)}`);
    this.#seen[index] = 1;
    this.count++;
  }

  check() {
    if (!this.isComplete) throw new Error(`${this.count} of ${this.#seen.length} messages came back`);
  }
}
