// The entry `zenqueue/embedded`. Importing it puts the disk store, cron schedules, overview, export and import into a bundle.
import { setImporters } from '../base/large-modules.js';

setImporters({
  'a file: URL': () => import('../store/disk/disk-store.js'),
  'a cron schedule': () => import('../broker/calendar.js'),
  'export and import': () => import('./transfer.js'),
  overview: () => import('./overview.js'),
  'a survey': () => import('../store/engine/read/all-queues.js'),
  'a transfer': () => import('../store/engine/transfer/engine-transfer.js'),
});
