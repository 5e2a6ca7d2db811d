import { describe } from 'vitest';
import { untilStats } from '../support/fixtures.js';
import { groupsContract } from './groups.js';
import { keepContract } from './keep.js';
import { listingContract } from './listing.js';
import { metaContract } from './meta.js';
import { replaceContract } from './replace.js';
import { schedulesContract } from './schedules.js';
import { serviceContract } from './service.js';
import { settingsContract } from './settings.js';
import { statusContract } from './status.js';
import { timedPauseContract } from './timed-pause.js';
import { verbsContract } from './verbs.js';
import { waitsUnderLimitsContract } from './waits-under-limits.js';

const FEATURES = [
  replaceContract,
  groupsContract,
  settingsContract,
  waitsUnderLimitsContract,
  schedulesContract,
  listingContract,
  keepContract,
  metaContract,
  statusContract,
  timedPauseContract,
];

/**
 * The whole contract, for a client that `makeClient` connects to an empty store.
 * `basicsOnly` is for a slow pairing of a mode, a transport and a store that are each covered in another.
 */
export function clientContract(title, makeClient, { basicsOnly = false, ...options } = {}) {
  describe(title, () => {
    const open = async () => {
      const queue = await makeClient();
      return { queue, waiters: (waiting) => untilStats(queue, { waiting }) };
    };
    verbsContract(open, options);
    serviceContract(open);
    if (!basicsOnly) for (const contract of FEATURES) contract(open);
  });
}
