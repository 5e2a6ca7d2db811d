import { describe } from 'vitest';
import { untilStats } from '../support/fixtures.js';
import { serviceContract } from './service.js';
import { verbsContract } from './verbs.js';

/** The whole contract, for a client that `makeClient` connects to an empty store. */
export function clientContract(title, makeClient, options) {
  describe(title, () => {
    const open = async () => {
      const queue = await makeClient();
      return { queue, waiters: (waiting) => untilStats(queue, { waiting }) };
    };
    verbsContract(open, options);
    serviceContract(open);
  });
}
