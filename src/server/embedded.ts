// The entry `zenqueue/embedded`. Importing it puts the modules of `base/large-modules.ts` into a bundle.
import { setImporters } from '../base/large-modules.js';

setImporters({
  'a file: URL': () => import('../store/disk/disk-store.js'),
  'a cron schedule': () => import('../broker/calendar.js'),
  'export and import': () => import('./transfer.js'),
  overview: () => import('./overview.js'),
  'a survey': () => import('../store/engine/read/all-queues.js'),
  'a transfer': () => import('../store/engine/transfer/engine-transfer.js'),
  triage: () => import('./triage.js'),
  'a scan': () => import('../store/engine/engine-triage.js'),
});
